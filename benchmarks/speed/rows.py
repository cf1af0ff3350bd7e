"""The rows of the speed table. Each names the runs that it needs, and holds their figures against a target."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.speed.bench import ACCURACY, Bench, Run
from benchmarks.speed.contenders import Job

SWEEP = tuple(np.linspace(0.25, 4, 16).tolist())
PEERS = ("slepc", "slepc-split", "resolvent4py", "scipy")


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool:
        return (self.least is None or self.value >= self.least) and (self.most is None or self.value <= self.most)


Row = Iterator[Run | Figure]


def sweep(bench: Bench) -> Row:
    """16 frequencies of the 201k mixing layer, 3 gains to 1e-6"""
    yield from _race(bench, "sweep", bench.layer("201k", SWEEP), None, target=5)


def search(bench: Bench) -> Row:
    """What the search for a growing eigenvalue adds to the sweep"""
    job = bench.layer("201k", SWEEP)
    runs = [bench.run("search", name, job) for name in ("randres-default", "randres-unsearched")]
    yield from runs
    if all(runs):
        yield Figure("per cent of the sweep's time", 100 * (1 - runs[1]["seconds"] / runs[0]["seconds"]), most=10)


def three_solves(bench: Bench) -> Row:
    """One frequency of the 750k mixing layer, three block solves with k = 10"""
    job, gains = bench.layer("750k"), bench.given_gains("750k")
    ours = [
        bench.run("three-solves", name, job, gains)
        for name in ("randres-algorithm-1", "randres-algorithm-1-unsearched")
    ]
    yield from ours
    yield (peer := bench.run("three-solves", "resolvent4py-one-loop", job, gains))
    for run in filter(None, ours) if peer else ():
        yield Figure(f"{run.contender}: times faster than resolvent4py", peer["seconds"] / run["seconds"], least=2.8)


def bare(bench: Bench) -> Row:
    """Algorithm 1 on MUMPS at 750k against bare MUMPS calls, start-up, reading and writing aside"""
    job, gains = bench.layer("750k"), bench.given_gains("750k")
    yield (floor := bench.run("bare", "bare-mumps", job))
    yield (ours := bench.run("bare", "randres-algorithm-1-mumps", job, gains))
    if ours and floor:
        yield Figure("over bare calls", ours.spent() / floor.spent(), most=1.3)


def ten_gains(bench: Bench) -> Row:
    """One frequency of the 201k mixing layer, 10 gains to 1e-6, factorization aside"""
    job = bench.layer("201k", modes=10)
    yield (default := bench.run("ten-gains", "randres-default", job))
    yield (ours := bench.run("ten-gains", "randres", job, default.gains))
    yield (lanczos := bench.run("ten-gains", "randres-lanczos", job, default.gains))
    for run in _accurate(default, ours) if lanczos else ():
        ratio = lanczos.spent("solve", "svd") / run.spent("solve", "svd")
        yield Figure(f"{run.contender}: times faster than --method slepc", ratio, least=2)


def million(bench: Bench) -> Row:
    """One frequency of the 1m mixing layer to the default tolerance: gains, and memory summed over ranks"""
    job, gains = bench.layer("1m"), bench.given_gains("1m")
    ours = [bench.run("million", name, job, gains) for name in ("randres-default", "randres-double")]
    unsearched = bench.run("million", "randres-unsearched", job, gains)
    yield unsearched
    if ours[0]:
        yield Figure("per cent in the search", 100 * ours[0].spent("discount_check") / ours[0]["seconds"], most=20)
    yield from _against_earlier(bench, "million", "randres-default", job, [ours[0], unsearched], most=0.6)
    for run in ours:
        yield run
        if run:
            precision = run["precision"]
            yield Figure(f"GB with {precision} factors", run["memory"] / 1e9, most=12 if precision == "double" else 6)
            if run.error is not None:
                yield Figure(f"gain error with {precision} factors", run.error, most=ACCURACY)


def ranks(bench: Bench) -> Row:
    """Three factorizations of the 201k mixing layer, each on all ranks and on one"""
    job = bench.layer("201k", SWEEP[3:6])
    runs = [bench.run("ranks", "randres-one-group", replace(job, ranks=count)) for count in (bench.args.ranks, 1)]
    yield from runs
    if all(runs):
        yield Figure("times faster than on one rank", runs[1].spent("factor") / runs[0].spent("factor"), least=1.6)


def small(bench: Bench) -> Row:
    """One frequency of 500 unknowns on one rank, and randres --help"""
    job = replace(bench.layer("500"), ranks=1)
    for name in ("randres-default", "randres-help"):
        yield (run := bench.run("small", name, job))
        yield from _against_earlier(bench, "small", name, job, [run], most=1)


def overhead(bench: Bench) -> Row:
    """With --solver mumps, the time outside MUMPS's analysis, factorization and solves, start-up and reading aside"""
    for name, job in (("1m", bench.layer("1m")), ("the sweep", bench.layer("201k", SWEEP))):
        yield (run := bench.run("overhead", "randres-mumps", job))
        if run:
            share = 1 - run.spent("analyse", "factor", "solve") / max(run["seconds"] - run["reading"], run.spent())
            yield Figure(f"per cent for {name}", 100 * share, most=15)


def growth(bench: Bench) -> Row:
    """One frequency of the mixing layers from 100k to 1m, as powers of the size fitted to whole commands"""
    names = ("100k", "201k", "750k", "1m")
    runs = [bench.run("growth", "randres-default", bench.layer(name), bench.given_gains(name)) for name in names]
    yield from runs
    if runs[0] and runs[-1]:
        for name, what, most in (("seconds", "time", 1.5), ("memory", "memory", 1.2)):
            sizes, values = np.log([(run["size"], run[name]) for run in runs if run]).T
            yield Figure(f"exponent of {what}", np.polyfit(sizes, values, 1)[0], most=most)


def largest(bench: Bench) -> Row:
    """One frequency of the 3m mixing layer to the default tolerance"""
    job, gains = bench.layer("3m"), bench.given_gains("3m")
    yield (run := bench.run("largest", "randres-default", job, gains))
    if not run:
        yield (run := bench.run("largest", "randres-out-of-core", job, gains))
    if run:
        yield Figure("millions of unknowns solved", run["size"] / 1e6, least=3)


def three_dimensions(bench: Bench) -> Row:
    """One frequency of the 3d mixing layer, with factors in memory, on disk, and of block low rank"""
    yield (default := bench.run("3d", "randres-default", bench.layer("3d")))
    for name in ("randres-out-of-core", "randres-low-rank"):
        yield bench.run("3d", name, bench.layer("3d"), default.gains)


def limit(bench: Bench) -> Row:
    """The machine's limits, and the share of them that the 1m run reaches"""
    yield (run := bench.run("limit", "randres-default", bench.layer("1m")))
    if not (limits := bench.limits):
        return
    for name in ("zgemm", "cgemm", "petsc_zgemm"):
        yield Figure(f"{name}, 1e9 complex operations a second", limits[name] / 1e9)
    yield Figure("memory read, GB/s", limits["bandwidth"] / 1e9)
    if run:
        product, value_bytes = ("cgemm", 8) if run["precision"] == "single" else ("zgemm", 16)
        least = {
            "factor": run["flops"] / limits[product],
            "solve": run["block_solves"] * run["factor_entries"] * value_bytes / limits["bandwidth"],
        }
        for phase, seconds in least.items():
            yield Figure(f"{phase}: seconds at the limit", seconds)
            yield Figure(f"{phase}: per cent of the limit reached", 100 * seconds / run.spent(phase))


def _accurate(*runs: Run) -> list[Run]:
    """Our own run counts only if it reached the accuracy, which a fixed --setting may miss."""
    return [run for run in runs if run and (run.error or 0) <= ACCURACY]


def _against_earlier(bench: Bench, row: str, name: str, job: Job, ours: list[Run], most: float) -> Row:
    """The same run from the checkout that --earlier names, if it names one."""
    if bench.args.earlier is None:
        return
    earlier = bench.run(row, name, replace(job, checkout=bench.args.earlier))
    yield replace(earlier, contender=f"{name}, earlier")
    for run in filter(None, ours) if earlier else ():
        share = run["seconds"] / earlier["seconds"]
        yield Figure(f"{run.contender}: share of the earlier version's time", share, most=most)


def _given_operator(name: str, target: float) -> Callable[[Bench], Row]:
    def row(bench: Bench) -> Row:
        if not (file := bench.operator(name)):
            yield Run("all", note=f"needs --operator {name}=FILE")
            return
        job = Job(file, tuple(sorted(bench.args.omega[name])), bench.args.discount.get(name, 0.0))
        yield from _race(bench, name, job, bench.given_gains(name), target)

    row.__doc__ = f"The {name} operator, 3 gains to 1e-6"
    return row


def _race(bench: Bench, row: str, job: Job, reference: np.ndarray | None, target: float) -> Row:
    """Without given gains, those at our default tolerance serve, and a peer that comes close confirms them."""
    default = bench.run(row, "randres-default", job, reference)
    reference = default.gains if reference is None else reference
    ours = [default, bench.run(row, "randres", job, reference)]
    peers = [bench.run(row, name, job, reference) for name in PEERS]
    yield from (*ours, *peers)
    if any(peers):
        fastest = min(filter(None, peers), key=lambda run: run["seconds"])
        for run in _accurate(*ours):
            what = f"{run.contender}: times faster than the fastest peer, {fastest.contender}"
            yield Figure(what, fastest["seconds"] / run["seconds"], least=target)
    for run in ours:
        if run.error is not None:
            yield Figure(f"{run.contender}: gain error", run.error, most=ACCURACY)


ROWS = {
    "sweep": sweep,
    "search": search,
    "three-solves": three_solves,
    "ten-gains": ten_gains,
    "overhead": overhead,
    "million": million,
    "ranks": ranks,
    "small": small,
    "growth": growth,
    "largest": largest,
    "bare": bare,
    "limit": limit,
    "3d": three_dimensions,
    "jet": _given_operator("jet", target=3),
    "airfoil": _given_operator("airfoil", target=2.5),
}
