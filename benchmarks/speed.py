"""Time mainprob and its peers, interleaved, on one thread and on two.

    pip install ".[fast]" heyoka astroz
    python benchmarks/speed.py [--avx2]

mainprob's time includes building the orbits and allocating the result. The SGP4 peers get their
satellite records ready made. Compilation is left out for everyone and reported apart.

With --avx2, mainprob is compiled as for a processor without AVX-512, and heyoka gets the batches of
four that it would take there. astroz chooses its instructions itself, and cannot be held back.
"""

import argparse
import copy
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import astroz.api
import heyoka
import numpy as np
import sgp4.api
from peers import AVX2, j2_equations, machine
from scipy.integrate import solve_ivp

import mainprob
from mainprob.theory.numeric import Integration

EARTH = mainprob.EARTH
BATCH = 4 if "--avx2" in sys.argv else heyoka.recommended_simd_size()
JULIAN_DATE = 2461041.5
# Method, workload, peer, and how many times as fast as the peer it is meant to be.
TARGETS = [
    ("full", "A", "heyoka", 2),
    ("full", "B", "astroz", 1),
    ("full", "C", "heyoka", 1000),
    ("full", "C", "astroz", 1),
    ("precise", "A", "heyoka", 1.5),
    ("precise", "B", "heyoka", 2.5),
    ("precise", "C", "heyoka", 10),
    ("full", "A", "sgp4", 5),
    ("full, numpy only", "A", "sgp4", 1),
    ("full", "B", "full, on one thread", 1.6),
    ("precise", "B", "precise, on one thread", 1.6),
]


class Workload(NamedTuple):
    elements: dict
    times: np.ndarray

    def first(self, count):
        return Workload({key: value[:count] for key, value in self.elements.items()}, self.times)

    @property
    def orbit(self):
        return mainprob.Orbit.from_elements(**self.elements)

    @property
    def states(self):
        return len(self.elements["p"]) * len(self.times)

    @property
    def starts(self):
        return np.hstack([self.orbit.position, self.orbit.velocity])


def workloads(seed):
    rng = np.random.default_rng(seed)
    ranges = {"p": (6900, 7800), "e": (0, 0.02), "i": (0, 180)}
    ranges |= dict.fromkeys(("raan", "argp", "true_anomaly"), (0, 360))
    low = {key: rng.uniform(*limits, 10_000) for key, limits in ranges.items()}
    molniya = dict(zip(ranges, np.array([[12000, 0.74, 63.4, 30, 270, 10]]).T, strict=True))

    def dense(elements):
        a = elements["p"][0] / (1 - elements["e"][0] ** 2)
        return Workload(elements, np.linspace(0, 200 * np.pi * np.sqrt(a**3 / EARTH.mu), 10**6))

    return {
        "A": dense(low).first(1),
        "B": Workload(low, np.arange(1440) * 60.0),
        "C": Workload(low, np.array([30 * 86400.0])),
        "Molniya": dense(molniya),
    }


# Each entrant returns the call to time and the number of states it gives, or None.


def ours(method, kernel="compiled"):
    def entrant(work, threads):
        def call():
            os.environ["MAINPROB_KERNEL"] = kernel
            return mainprob.propagate(work.orbit, work.times, method, threads)

        return call, work.states

    def on_numpy(work, threads):
        return (
            entrant(work.first(200 if method == "precise" else 2000), 1) if threads == 1 else None
        )

    return entrant if kernel == "compiled" else on_numpy


def on_one_thread(entrant):
    """So that the gain from more threads is measured within one run."""
    return lambda work, threads: entrant(work, 1) if threads > 1 else None


def taylor(work, threads):
    parameters = np.array([EARTH.mu, EARTH.oblateness])
    if len(work.elements["p"]) == 1:
        start = work.starts[0]
        single = heyoka.taylor_adaptive(j2_equations(), start, pars=parameters)

        def dense():
            single.time, single.state[:] = 0.0, start
            return single.propagate_until(work.times[-1], c_output=True)[4](work.times)

        return (dense, work.states) if threads == 1 else None

    if len(work.times) == 1:  # all of C would take it ten seconds a round
        work = work.first(640)
    starts = work.starts.reshape(threads, -1, BATCH, 6)
    grid = np.repeat(work.times[:, None], BATCH, axis=1)
    pars = np.repeat(parameters[:, None], BATCH, axis=1)
    first = heyoka.taylor_adaptive_batch(j2_equations(), starts[0, 0].T.copy(), pars=pars)
    integrators = [copy.deepcopy(first) for _ in range(threads)]

    def share(integrator, batches):
        results = []
        for batch in batches:
            integrator.set_time(0.0)
            integrator.state[:] = batch.T
            if len(grid) > 1:
                results.append(integrator.propagate_grid(grid))
            else:
                integrator.propagate_until(work.times[0])
                results.append(integrator.state.copy())
        return results

    def call():
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(share, integrators, starts))

    return call, work.states


def records(api, work):
    el, made = work.orbit.elements, []
    angles = np.radians([el.argp, el.i, el.mean_anomaly, el.raan])
    for e, a, argp, i, anomaly, raan in zip(el.e, el.a, *angles, strict=True):
        record, motion = api.Satrec(), 60 * np.sqrt(EARTH.mu / a**3)
        days = JULIAN_DATE - 2433281.5
        record.sgp4init(api.WGS72, "i", 1, days, 1e-5, 0, 0, e, argp, i, anomaly, motion, raan)
        made.append(record)
    return made


def sgp4_like(api):
    def entrant(work, threads):
        if threads > 1 and api is sgp4.api:
            return None
        work = work.first(1000) if api is sgp4.api else work
        made, days = records(api, work), work.times / 86400
        dates = np.full_like(days, JULIAN_DATE)
        solve = made[0].sgp4_array if len(made) == 1 else api.SatrecArray(made).sgp4
        return (lambda: solve(dates, days)), work.states

    return entrant


def dop853(work, threads):
    if threads > 1 or len(work.elements["p"]) > 1:
        return None
    start = work.starts[0]
    rates = Integration(start[:3], start[3:], EARTH.mu, EARTH.oblateness).rates
    options = {"method": "DOP853", "t_eval": work.times, "rtol": 1e-13, "atol": 1e-13}
    return (lambda: solve_ivp(rates, (0, work.times[-1]), start, **options)), work.states


def floor(work, threads):
    def call():
        return np.ones((work.states, 3)), np.ones((work.states, 3))

    return (call, work.states) if threads == 1 else None


ENTRANTS = {
    "full": ours("full"),
    "precise": ours("precise"),
    "full, on one thread": on_one_thread(ours("full")),
    "precise, on one thread": on_one_thread(ours("precise")),
    "writing 48 bytes": floor,
    "heyoka": taylor,
    "astroz": sgp4_like(astroz.api),
    "sgp4": sgp4_like(sgp4.api),
    "full, numpy only": ours("full", "numpy"),
    "precise, numpy only": ours("precise", "numpy"),
    "scipy DOP853": dop853,
}


def measure(work, threads, names, rounds):
    """The best of several rounds, in nanoseconds a state."""
    calls = {name: call for name in names if (call := ENTRANTS[name](work, threads))}
    best = dict.fromkeys(calls, np.inf)
    for number in range(rounds):
        # What ran before decides whether a result's pages are fresh, so the order changes.
        for name in np.random.default_rng(number).permutation(list(calls)):
            call, states = calls[name]
            started = time.perf_counter()
            result = call()
            best[name] = min(best[name], (time.perf_counter() - started) / states * 1e9)
            del result
    return best


def start_up_costs():
    """Seconds of a first call in a new process. first_run.py times the compilation."""
    script = (
        "import time, mainprob; orbit = mainprob.Orbit.from_state([7000, 0, 0], [0, 5, 5.7]); "
        "t = time.perf_counter(); mainprob.propagate(orbit, [1], '{}'); "
        "print(time.perf_counter() - t)"
    )
    env = os.environ | {"MAINPROB_KERNEL": "compiled"}
    for method in ("full", "precise"):
        command = [sys.executable, "-c", script.format(method)]
        seconds = float(subprocess.run(command, env=env, capture_output=True, check=True).stdout)
        print(f"{method}: loads in {seconds:.2f} s")
    heyoka.llvm_state.set_diskcache_enabled(False)
    started = time.perf_counter()
    heyoka.taylor_adaptive_batch(j2_equations(), np.ones((6, BATCH)), tol=1e-15)
    print(f"heyoka: compiles in {time.perf_counter() - started:.1f} s")


def report(threads, arguments):
    works = {k: w for k, w in workloads(arguments.seed).items() if k in arguments.workloads}
    ns = {k: measure(w, threads, arguments.entrants, arguments.rounds) for k, w in works.items()}
    print(f"\n| ns a state, {threads} thread(s) | {' | '.join(ns)} |\n|---{'|--:' * len(ns)}|")
    for name in arguments.entrants:
        cells = [f"{row[name]:,.1f}" if name in row else "" for row in ns.values()]
        if any(cells):
            print(f"| {name} | {' | '.join(cells)} |")
    print()
    for method, workload, peer, target in TARGETS:
        if (threads > 1) == ("thread" in peer) and {method, peer} <= set(ns.get(workload, ())):
            ratio = ns[workload][peer] / ns[workload][method]
            print(f"{method} on {workload}: {ratio:,.2f} × {peer} (target {target})")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, help="only this thread count")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workloads", nargs="+", default=["A", "B", "C", "Molniya"])
    parser.add_argument("--entrants", nargs="+", default=list(ENTRANTS), choices=list(ENTRANTS))
    parser.add_argument("--avx2", action="store_true", help="compile as if without AVX-512")
    arguments = parser.parse_args()
    if arguments.avx2:
        os.environ |= AVX2
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    if os.environ.get("ASTROZ_THREADS") == str(arguments.threads):
        return report(arguments.threads, arguments)
    print(machine(), flush=True)
    subprocess.run([sys.executable, "-m", "mainprob", "compile"], check=True, capture_output=True)
    # astroz reads its thread count once, so each count gets a process.
    for threads in [arguments.threads] if arguments.threads else [1, 2]:
        command = [sys.executable, *sys.argv, "--threads", str(threads)]
        subprocess.run(command, env=os.environ | {"ASTROZ_THREADS": str(threads)}, check=True)
    return None if arguments.threads else start_up_costs()


if __name__ == "__main__":
    main()
