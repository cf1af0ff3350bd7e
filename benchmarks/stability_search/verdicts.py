"""What a run says of a trial, and whether that is wrong or less than was recorded."""

import csv
import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import randres_hpc
from benchmarks.stability_search.operators import Trial
from randres_hpc.analysis.stability.search import StabilitySearch
from randres_hpc.solvers.solver import Solver

RECORD = Path(__file__).with_name("record.csv")
_SAME_WITHIN = 0.06  # of the growth above the discount: what the search calls certain, and the warning's rounding


class Verdict(NamedTuple):
    said: str  # "unstable", "unsure" or "nothing"
    growth_rate: float  # NaN if there is none
    factorizations: int
    solves: int


def verdict_of(trial: Trial) -> Verdict:
    work, factor, around = [0, 0], Solver.factor, StabilitySearch.around

    def counted_factor(solver: Solver, shift: complex) -> None:
        work[0] += 1
        work[1] += solver.block_solves
        factor(solver, shift)

    def counted_search(search: StabilitySearch, scales: list[float]) -> object:
        work[1] -= search._solver.block_solves
        with mock.patch.object(Solver, "factor", counted_factor):
            found = around(search, scales)
        work[1] += search._solver.block_solves
        return found

    settings = {"omega": trial.omegas, "discount": trial.discount, "modes": 1, "power_iterations": 0, "groups": 1}
    with warnings.catch_warnings(), mock.patch.object(StabilitySearch, "around", counted_search):
        warnings.simplefilter("ignore", randres_hpc.RandresWarning)
        points = randres_hpc.resolvent_analysis(trial.problem(), store_modes="none", **settings, **trial.settings)
    said = {}
    for point in points:
        said |= dict(zip(point.metadata["warning_kinds"], point.metadata["warnings"], strict=True))
    for kind, word in (("unstable", "unstable"), ("stability-unchecked", "unsure")):
        if kind in said:
            rate = re.search(r"growth rate (\S+),", said[kind])
            return Verdict(word, float(rate[1]) if rate else math.nan, *work)
    return Verdict("nothing", math.nan, *work)


def fault(trial: Trial, verdict: Verdict, recorded: Verdict | None) -> str | None:
    before = recorded.said if recorded else None
    if not trial.is_unstable:
        return "a false alarm" if verdict.said == "unstable" or verdict.said == "unsure" != before else None
    if verdict.said != "unstable":
        return "found before" if before == "unstable" or (before, verdict.said) == ("unsure", "nothing") else None
    margin = _SAME_WITHIN * (verdict.growth_rate - trial.discount) + 5e-3 * verdict.growth_rate
    if trial.growth_rate is not None and abs(verdict.growth_rate - trial.growth_rate) > margin:
        return f"the growth rate is {trial.growth_rate:.3g}"
    is_slower = recorded and before == "unstable" and verdict.growth_rate < recorded.growth_rate - margin
    return "a faster one was found before" if is_slower else None


def read_record(path: Path = RECORD) -> dict[str, Verdict]:
    with path.open(newline="") as file:
        _, *rows = csv.reader(file)
    return {name: Verdict(said, float(rate), int(factored), int(solved)) for name, said, rate, factored, solved in rows}


def write_record(path: Path, verdicts: dict[str, Verdict]) -> None:
    with path.open("w", newline="") as file:
        rows = [("trial", *Verdict._fields), *((name, *verdict) for name, verdict in verdicts.items())]
        csv.writer(file, lineterminator="\n").writerows(rows)
