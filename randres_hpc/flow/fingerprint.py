"""SHA-256 digests of a flow's settings, in which a file counts by its contents and not by its name."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from randres_hpc.flow.boundary_settings import Conditions
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.formulas.parameters import formulas_in
from randres_hpc.flow.settings import FlowCase
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.registry import files_linked_by

DISCRETIZATION = 1  # part of released digests. It need not rise: stored flows and results are checked by their values


def case_digest(case: FlowCase, mean_digest: str) -> str:
    """The digest of everything that changes the linear problem."""
    plain = dataclasses.replace(case, flow=dataclasses.replace(case.flow, store=Path()), route=None)
    of_plant = {name for formula in formulas_in((case.actuators, case.sensors)) for name in formula.names}
    vars(plain).update(actuators=(), sensors=())  # they change no gain, nor do parameters that they alone use
    idle = of_plant.intersection(plain.unused_parameters)
    vars(plain).update(parameters={name: value for name, value in plain.parameters.items() if name not in idle})
    return _digest(plain, mean_digest + (case.route.stated if case.route else ""))


def plant_digest(case: FlowCase) -> str:
    """The digest of the actuators and the sensors."""
    return hashlib.sha256(json.dumps(_changed((case.actuators, case.sensors))).encode()).hexdigest()[:16]


def steady_digest(case: FlowCase, mean_digest: str) -> str:
    """The digest of everything that changes a steady flow, except its Reynolds number and resolution."""
    flow = dataclasses.replace(case.flow, reynolds=1.0, store=Path(), solve=case.flow.must_be_solved or None)
    flow = dataclasses.replace(flow, norm="chu", linearization="frozen")
    grid = dataclasses.replace(case.grid, order=None, refine=1.0)
    boundary = dataclasses.replace(case.boundary, perturbation=Conditions())
    family = FlowCase(flow, grid, boundary, mean=case.mean, parameters=case.parameters)
    vars(family)["parameters"] = {}  # each formula counts with the values of those that it uses
    return _digest(family, mean_digest)


def _digest(case: FlowCase, mean_digest: str) -> str:
    paths = [case.grid.file, *files_linked_by(InputFile.at(case.grid.file))] if case.grid.file else []
    grid_file = "".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)
    return hashlib.sha256(json.dumps([DISCRETIZATION, _changed(case), grid_file, mean_digest]).encode()).hexdigest()


def _changed(value: Any) -> Any:
    """The settings that differ from their defaults, so that a key added in a later version alters no digest."""
    if dataclasses.is_dataclass(value):
        given = {field.name: field.default for field in dataclasses.fields(value)}
        changed = {
            name: _changed(getattr(value, name)) for name in sorted(given) if getattr(value, name) != given[name]
        }
        return {name: item for name, item in changed.items() if item != {}}
    if isinstance(value, dict):
        return {name: _changed(value[name]) for name in sorted(value)}
    if isinstance(value, Formula):
        return {"formula": value.identity}
    if isinstance(value, tuple):
        return [_changed(item) for item in value]
    return {} if isinstance(value, Path) else value
