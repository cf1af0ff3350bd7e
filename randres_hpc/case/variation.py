"""One case at several values of one of its numbers."""

import dataclasses
import typing
from collections.abc import Mapping
from functools import partial
from typing import Any

from randres_hpc.case.file import Case, case_of, flow_at, hint_of, keys_in_tables, with_value
from randres_hpc.case.parametric import MODEL_PARAMETER
from randres_hpc.errors import InputError
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.route import Route
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.schema import nearest
from randres_hpc.settings.values import MOST_COUNT, parse_values

SETTING_NAMES = frozenset(field.name for field in dataclasses.fields(Settings))


def parse_vary(given: Any) -> tuple[str, tuple[float, ...]]:
    """The key and the values of `KEY=VALUES`, or of a dict with one item."""
    if isinstance(given, str) and "=" in given:
        name, _, text = given.partition("=")
        given = {name.strip(): text.strip(" []").replace(",", " ")}
    if not isinstance(given, Mapping) or len(given) != 1 or not isinstance(name := next(iter(given)), str) or not name:
        raise InputError(f"vary takes one key and its values, as KEY=START:STOP:COUNT or KEY=1,2,5, not {given!r}")
    try:
        values = parse_values(given[name])
    except ValueError as error:
        raise InputError(f"vary {name}: {error}") from None
    if len(values) > MOST_COUNT:
        raise InputError(f"vary {name}: it takes at most {MOST_COUNT:,} values, not {len(values):,}")
    return name, values


def numeric_key(case: Case, name: str) -> str:
    """The dotted key that a user means. The table of a parameter, or of a key that is unique, may be left out."""
    key = name.replace("-", "_")
    parameters = [*case.table.get("parameters", ()), *[MODEL_PARAMETER] * bool(case.inputs.model)]
    if key in parameters:
        key = f"parameters.{key}"
    elif hint_of(key.split(".")) is None and "." not in key:
        meant = keys_in_tables(key) if case.flow else []
        if len(meant) != 1:
            known = meant or [*parameters, *["flow.reynolds", "flow.mach"] * bool(case.flow)]
            advice = nearest(key, known) if known else "a bare operator has those of [parameters], for its [[terms]]"
            raise InputError(f"the case has no key or parameter '{name}': {advice}")
        key = meant[0]
    if case.flow is None and key.startswith(("flow.", "grid.", "boundary.")):
        cure = f"choose from {', '.join(parameters)}" if parameters else "give it [parameters] and [[terms]]"
        raise InputError(f"{key} is a key of a flow, and this is a bare operator: {cure}")
    if key.startswith("parameters.") and key.partition(".")[2] not in parameters:
        advice = nearest(key.partition(".")[2], parameters) if parameters else "the case has no [parameters]"
        raise InputError(f"the case has no parameter '{name}': {advice}")
    return key


def is_whole_number(key: str) -> bool:
    """Whether the key takes no fractions."""
    hint = hint_of(key.split("."))
    return hint is not None and not {float, Formula, tuple[float, ...]} & {hint, *typing.get_args(hint)}


def case_at(case: Case, key: str, value: float, start: float | None = None, ends_at_fold: bool = False) -> Case:
    """The case with this value. A steady flow is followed from that at `start`, if there is one."""
    changed = case_of(with_value(case.table, key, value), case.folder)
    settings = case.settings
    if key in SETTING_NAMES:
        settings = dataclasses.replace(changed.settings, output=settings.output)
    flow, own = changed.flow, changed.flow and changed.flow.route
    if flow and start not in (None, value) and key not in SETTING_NAMES and not key.startswith("continuation."):
        route = Route(key, start, value, partial(flow_at, case.table, case.folder, key), ends_at_fold=ends_at_fold)
        # A stated route along the same key has the neighbours already.
        if ends_at_fold or not (own and own.key == key):
            flow = dataclasses.replace(flow, route=route._replace(stated=own.stated if own else ""))
    return dataclasses.replace(changed, settings=settings, flow=flow)
