"""The choice of path, with pretended kernels and a pretended clock."""

import numpy as np
import pytest

from mainprob import engine
from mainprob.engine import cache
from mainprob.engine.cache import KERNELS
from mainprob.messages import collecting


class Machine:
    """Kernels are twenty times as fast as numpy, and take what the table says to compile."""

    def __init__(self):
        self.cached, self.built, self.notes = set(), [], []
        self.clock = self.on_numpy = 0.0
        self.imported = False

    def load(self, name):
        if name in self.cached:
            self._import()
        return name in self.cached

    def build(self, name):
        self._import()
        self.clock += KERNELS[name].compile_seconds
        self.built.append(name)

    def _import(self):
        self.clock += 0 if self.imported else 0.5
        self.imported = True

    def work(self, kernel, seconds, estimate=1.0, states=10**5):
        compiled = engine.use_compiled(kernel, seconds * estimate, states)
        self.clock += seconds / 20 if compiled else seconds
        self.on_numpy += seconds
        return compiled

    def keeps_the_promise(self):
        return self.clock <= 2 * self.on_numpy + 1


@pytest.fixture
def machine(monkeypatch):
    pretended = Machine()
    monkeypatch.setenv("MAINPROB_KERNEL", "auto")
    monkeypatch.setattr(engine, "_process", engine._Process())
    monkeypatch.setattr(cache, "has_numba", lambda: True)
    monkeypatch.setattr(cache, "load", pretended.load)
    monkeypatch.setattr(cache, "build", pretended.build)
    with collecting() as pretended.notes, engine.single_job():
        yield pretended


@pytest.mark.parametrize("seed", range(20))
def test_a_program_may_stop_after_any_call(seed, machine):
    rng = np.random.default_rng(seed)
    estimate = rng.uniform(0.5, 1.8)
    for _ in range(200):
        machine.work(rng.choice(list(KERNELS)), 10 ** rng.uniform(-3, 1), estimate)
        assert machine.keeps_the_promise()
    assert "full" in machine.built
    assert sum("mainprob compile" in note.text for note in machine.notes) == 1


@pytest.mark.parametrize(("seconds", "is_named"), [(2, False), (20, True)])
def test_any_long_job_without_numba_names_the_extra(seconds, is_named, machine, monkeypatch):
    monkeypatch.setattr(cache, "has_numba", lambda: False)
    with engine.planned(seconds):
        assert any("[fast]" in note.text for note in machine.notes) == is_named


@pytest.mark.parametrize("total", [0.4, 1.3, 4, 12, 25, 60, 400])
@pytest.mark.parametrize("may_stop", [False, True])
def test_a_job_of_known_length(total, may_stop, machine):
    with engine.planned(total, may_stop=may_stop):
        for _ in range(round(total / 0.02)):
            for kernel, share in (("precise", 0.6), ("elements", 0.1), ("rows", 0.3)):
                machine.work(kernel, 0.02 * share)
            assert machine.keeps_the_promise() or not may_stop
        assert engine.mostly_compiled() == ("precise" in machine.built)
    assert machine.keeps_the_promise()
    assert sum("mainprob compile" in note.text for note in machine.notes) == (total > 1)
    assert may_stop or len(machine.notes) <= 1
    if total == 400:
        assert machine.clock < 0.3 * total
    if total < 2:
        assert not machine.imported


def test_a_long_job_gives_its_first_rows_and_then_compiles(machine):
    with engine.planned(1000):
        paths = [machine.work("precise", 0.25) for _ in range(3)]
    assert paths == [False, True, True]


def test_each_process_of_a_cluster_must_repay_its_own_compilation(machine):
    with engine.planned(100, processes=50):
        assert not any(machine.work("precise", 0.1) for _ in range(20))


def test_what_is_cached_is_used_at_once_and_silently(machine):
    machine.cached = set(KERNELS)
    with engine.planned(0.1):
        assert not machine.work("full", 0.1)
    with engine.planned(2, may_stop=True):
        assert machine.work("precise", 0.01)
    assert (machine.built, machine.notes) == ([], [])


def test_small_calls_never_add_up_but_slow_ones_do(machine):
    assert not any(machine.work("precise", 0.003, states=1) for _ in range(20_000))
    assert any(machine.work("precise", 0.5, states=1) for _ in range(100))


@pytest.mark.parametrize("is_single_job", [False, True])
def test_short_jobs_add_up_in_a_program_but_not_in_a_command(is_single_job, machine):
    machine.cached = set(KERNELS)
    with engine._within(engine._Scope(is_single_job)):
        for _ in range(10):
            with engine.planned(0.1) as is_long:
                compiled = machine.work("precise", 0.1)
    assert (is_long, compiled) == (not is_single_job, not is_single_job)
