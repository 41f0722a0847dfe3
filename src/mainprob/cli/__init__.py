"""The command line. Commands import the library only when they run, to keep start-up short."""

import gc
import os
import signal
import sys
import threading
from typing import Any, NoReturn

import click

from mainprob import engine
from mainprob._version import __version__
from mainprob.cli import compare, design, eclipses, events, info, passes, plot, propagate
from mainprob.cli.compile import compile_
from mainprob.cli.console import Console, say
from mainprob.errors import InputError, PropagationError


class _Program(click.Group):
    """Turns each kind of failure into one message and its exit status."""

    def main(self, args: Any = None, *rest: Any, **options: Any) -> Any:
        if args is None:  # this process is ours
            _tune_process()
        return super().main(args, *rest, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with engine.single_job(Console().note):
                return super().invoke(ctx)
        except InputError as error:
            _fail(str(error), 2)
        except BrokenPipeError:
            _drop_output()
            sys.exit(0)
        except (PropagationError, OSError) as error:
            if isinstance(error, OSError):
                _drop_output()
            _fail(str(error), 1)
        except MemoryError:
            _fail("out of memory", 1)
        except KeyboardInterrupt as interrupt:
            say("error", "interrupted")
            status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
            if any(
                t is not threading.current_thread() and not t.daemon for t in threading.enumerate()
            ):
                os._exit(status)  # files are tidied by now, and a compilation is not worth the wait
            sys.exit(status)


def _tune_process() -> None:
    # The matrices here are tiny: BLAS threads would only cost their start-up and compete with ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    import atexit

    atexit.register(gc.freeze)  # spares the last collection, which is long once numba is loaded
    # An exception, unlike the default death, removes a half-written temporary file.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _interrupt)


def _interrupt(number: int, _frame: Any) -> NoReturn:
    raise KeyboardInterrupt(number)


def _drop_output() -> None:
    """So that Python's own last flush does not fail as well."""
    if sys.stdout is sys.__stdout__ and sys.stdout is not None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> NoReturn:
    say("error", message)
    sys.exit(status)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mainprob")
def main() -> None:
    """Propagate satellite orbits under J2, in closed form, on every conic and inclination.

    Units are km, km/s, seconds and degrees. Elements are osculating unless they are called mean.

    \b
    Examples:
      mainprob propagate configs/leo.yaml
      mainprob compare --numeric
      mainprob design sun-synchronous --altitude 700 | mainprob info -
    """


for _command in (
    propagate.propagate,
    compare.compare,
    info.info,
    events.events,
    passes.passes,
    eclipses.eclipses,
    design.design,
    plot.plot,
    compile_,
):
    main.add_command(_command)
