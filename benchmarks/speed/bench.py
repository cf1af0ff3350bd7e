"""Runs on demand: each is made once, judged against reference gains, and kept in the cache."""

import argparse
import importlib.util
import json
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Cache, CommandFailedError, hardware, measure, stack
from benchmarks.speed.contenders import CONTENDERS, Job

ACCURACY = 1e-6
# The grids of the mixing layers, which are generated unless --operator names a file.
GRIDS = {
    "500": (10, 10),
    "100k": (212, 95),
    "201k": (300, 134),
    "750k": (600, 250),
    "1m": (670, 300),
    "3m": (1160, 520),
    "3d": (32, 24, 16),
}
OMEGA, DISCOUNT = 1.0, 0.1


@dataclass(frozen=True)
class Run:
    """The run of median time, or why there is none."""

    contender: str
    setting: str = ""
    record: dict[str, Any] | None = None
    error: float | None = None  # the largest relative one in any gain
    note: str = ""

    def __bool__(self) -> bool:
        return self.record is not None

    def __getitem__(self, name: str) -> Any:
        return self.record[name]

    @property
    def gains(self) -> np.ndarray | None:
        return np.array(self["gains"]) if self else None

    def spent(self, *phases: str) -> float:
        """Seconds in the named phases, or in all of them: the whole command less start-up, reading and writing."""
        return sum(seconds for phase, seconds in self["timings"].items() if phase in phases or not phases)


class Bench:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.repeats = args, args.repeats
        args.folder.mkdir(parents=True, exist_ok=True)
        self._runs = Cache(args.folder / args.cache)
        self._repeated: set[str] = set()
        self._failed: dict[str, dict[str, Any]] = {}
        self.machine = f"{args.ranks} ranks on {hardware()}; {stack()}"

    def operator(self, name: str) -> Path | None:
        if name in self.args.operator or name not in GRIDS:
            return self.args.operator.get(name)
        grid = [max(4, round(count * self.args.scale ** (1 / len(GRIDS[name])))) for count in GRIDS[name]]
        path = self.args.folder / f"mixing_layer_{'x'.join(map(str, grid))}.mat"
        if not path.exists():
            partial = path.with_suffix(".partial.mat")
            span = [f"--nz={count}" for count in grid[2:]]
            measure([sys.executable, Path(__file__).parents[1] / "mixing_layer.py", *grid[:2], partial, *span])
            partial.rename(path)
        return path

    def layer(self, name: str, omegas: tuple[float, ...] = (OMEGA,), modes: int = 3) -> Job:
        return Job(self.operator(name), omegas, DISCOUNT, modes)

    def run(self, row: str, name: str, job: Job, reference: np.ndarray | None = None) -> Run:
        """A contender at the loosest setting that reaches the accuracy, unless --setting fixes one."""
        contender, whole = CONTENDERS[name], len(job.omegas)
        if chosen := self.args.sample.get(f"{row}.{name}"):
            kept = sorted({int(np.abs(np.subtract(job.omegas, omega)).argmin()) for omega in chosen})
            job = replace(job, omegas=tuple(job.omegas[number] for number in kept))
            reference = None if reference is None else reference[kept]
        fixed = self.args.setting.get(f"{row}.{name}")
        if contender.ladder and not fixed and reference is None:
            return Run(name, note="not run: the search for its setting needs randres-default or --gains")
        for value in [fixed] if fixed else contender.ladder or [None]:
            setting = [contender.knob, value] if value else []
            first = self._record(name, job, setting, 0)
            if "missing" in first:
                return Run(name, " ".join(setting), note=first["missing"])
            if reference is None or _error(first, reference) <= ACCURACY:
                break
        records = [first, *(self._record(name, job, setting, number) for number in range(1, self.repeats))]
        records = sorted((record for record in records if "missing" not in record), key=lambda one: one["seconds"])
        record, note = records[len(records) // 2], f"median of {len(records)}" * (len(records) > 1)
        if len(job.omegas) < whole:
            seconds = record["seconds"] + (whole - len(job.omegas)) * record["one_more"]
            record, note = record | {"seconds": seconds}, f"extrapolated from {len(job.omegas)} of {whole} frequencies"
        return Run(name, " ".join(setting), record, None if reference is None else _error(record, reference), note)

    def given_gains(self, operator: str) -> np.ndarray | None:
        gains = self.args.gains.get(operator)
        return None if gains is None else np.reshape(gains, (-1, 3))

    @cached_property
    def limits(self) -> dict[str, float] | None:
        order = max(100, round(1000 * min(self.args.scale, 1) ** 0.5))
        command = [sys.executable, Path(__file__).with_name("limit.py"), order]
        key = f"{self.machine}: limits at order {order}"
        if not self._may_run("limits"):
            return self._runs.entries().get(key)
        return self._runs.get(key, lambda: json.loads(measure(command, self.args.ranks).output), self.args.again)

    def _may_run(self, name: str) -> bool:
        return self.args.only is None or name in self.args.only

    def _record(self, name: str, job: Job, setting: list[str], number: int) -> dict[str, Any]:
        args, contender = self.args, CONTENDERS[name]
        options = [*contender.options, *setting]
        key = f"{self.machine}: {contender.script or 'randres'} {job} {' '.join(options)}, run {number + 1}"
        if not self._may_run(name):
            return self._runs.entries().get(key, {"missing": "not run"})
        if key in self._failed:
            return self._failed[key]
        again = args.again and key not in self._repeated
        if key not in self._runs.entries() or again:
            if name.startswith("resolvent4py") and not importlib.util.find_spec("resolvent4py"):
                return {"missing": "not installed"}
            print(f"running {name} {' '.join(setting)} on {job.file.name}", file=sys.stderr, flush=True)
        self._repeated.add(key)
        try:
            return self._runs.get(
                key, lambda: contender.run(job, options, job.ranks or args.ranks, args.timeout, args.folder), again
            )
        except CommandFailedError as error:
            print(error, file=sys.stderr)
            return self._failed.setdefault(key, {"missing": f"FAILED ({str(error).partition(':')[0]})"})


def _error(record: dict[str, Any], reference: np.ndarray) -> float:
    return float(np.abs(np.array(record["gains"]) / reference - 1).max())
