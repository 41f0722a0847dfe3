"""The command line. A command is imported only when it runs, to keep start-up short."""

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import click

from mainprob import engine
from mainprob._version import __version__
from mainprob.cli.console import Console, say
from mainprob.errors import InputError, PropagationError
from mainprob.lazy import resolve
from mainprob.messages import listening

_BY_PURPOSE = {
    "Where an orbit goes": {
        "propagate": "Write an ephemeris.",
        "plot": "Draw the elements, the orbit or the ground track.",
        "compare": "Measure each method's error.",
    },
    "What happens along it": {
        "passes": "List the passes over one or more sites.",
        "eclipses": "List the passages through the Earth's shadow.",
        "events": "Find nodes, apsides, shadows, rises and sets, and re-entry.",
        "approaches": "Screen objects for close approaches.",
        "collision": "Find a conjunction's probability, and the burn that avoids it.",
        "lifetime": "Forecast the date of re-entry, with its range.",
    },
    "Find, design or describe an orbit": {
        "fit": "Fit an orbit to measured positions.",
        "design": "Write the config of an Earth orbit made to order.",
        "info": "Describe an orbit.",
    },
    "Set up": {"compile": "Build the fast kernels for this machine."},
}
COMMANDS = {name: f"cli.{name}:{name}" for names in _BY_PURPOSE.values() for name in names}
COMMANDS["compile"] += "_"
COMMANDS |= {"passes": "cli.events:passes", "eclipses": "cli.events:eclipses"}


class _Commands(Mapping[str, click.Command]):
    """Each is imported when it is asked for."""

    def __getitem__(self, name: str) -> click.Command:
        command: click.Command = resolve(COMMANDS[name])
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


class _Program(click.Group):
    """Turns each kind of failure into one message and its exit status."""

    def main(self, args: Any = None, *rest: Any, **options: Any) -> Any:
        if args is not None:
            return super().main(args, *rest, **options)
        _tune_process()  # it is ours
        statuses: list[int] = []
        atexit.register(_leave, statuses)  # before all that the job registers, so it runs last
        try:
            return super().main(args, *rest, **options)
        except SystemExit as stop:
            if isinstance(stop.code, int) and _is_whole_program():
                statuses.append(stop.code)
            raise

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for purpose, names in _BY_PURPOSE.items():
            with formatter.section(purpose):
                formatter.write_dl([(name.ljust(width), text) for name, text in names.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with listening(Console()), engine.single_job():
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
    # An exception, unlike the default death, removes a half-written temporary file.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _interrupt)


def _is_whole_program() -> bool:
    """Whether no script, debugger or profiler has called the command and has more to do."""
    script = os.path.splitext(sys.argv[0])[0]
    is_ours = os.path.basename(script) == "mainprob" or script.endswith(f"mainprob{os.sep}__main__")
    return is_ours and sys.gettrace() is None and "coverage" not in sys.modules


def _leave(statuses: list[int]) -> None:
    """Python would now take every module apart, which is a twentieth of a small job."""
    gc.freeze()  # spares the last collection, which is long once numba is loaded
    with contextlib.suppress(OSError, ValueError, AttributeError):  # Python then reports it
        for status in statuses:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)


def _interrupt(number: int, _frame: Any) -> NoReturn:
    raise KeyboardInterrupt(number)


def _drop_output() -> None:
    """So that Python's own last flush does not fail as well."""
    if sys.stdout is sys.__stdout__ and sys.stdout is not None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int) -> NoReturn:
    say("error", message)
    sys.exit(status)


@click.group(
    cls=_Program, commands=_Commands(), context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="mainprob")
def main() -> None:
    """Propagate satellite orbits: under J2 in closed form, or under the real forces.

    It also fits an orbit to measured positions, and finds its passes, close approaches, probability
    of collision and lifetime. Units are km, km/s, seconds and degrees. Elements are osculating
    unless they are called mean. `mainprob COMMAND --help` gives a command's options.

    \b
    Examples:
      mainprob propagate configs/leo.yaml
      mainprob fit configs/measured.oem -o fitted.yaml
      mainprob design sun-synchronous --altitude 700 | mainprob info -

    \b
    For completion with the Tab key, put this in ~/.bashrc (zsh has zsh_source):
      eval "$(_MAINPROB_COMPLETE=bash_source mainprob)"
    """
