"""A case: the settings of an analysis and what to analyse, from a TOML file, flags or keywords."""

import copy
import dataclasses
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from randres_hpc.case.parametric import Parametric
from randres_hpc.errors import InputError, naming
from randres_hpc.flow.adaptation.order import noted_order
from randres_hpc.flow.formulas.syntax import plain_name
from randres_hpc.flow.route import REYNOLDS, ContinuationCase, ContinuationSettings, Route
from randres_hpc.flow.settings import FlowCase
from randres_hpc.settings.analysis import FREQUENCY_KEYS, Settings
from randres_hpc.settings.inputs import Inputs, PeriodicCase, PeriodicSettings
from randres_hpc.settings.schema import from_table, hint_at, nearest

FORMAT_VERSION = 1
_REQUIRED_NUMBERS = (REYNOLDS, "flow.mach", "periodic.omega")
# An option takes the place of the file's other ways to say the same thing.
_REPLACES = {key: set(FREQUENCY_KEYS) - {key} for key in FREQUENCY_KEYS}
_REPLACES["weight"] = {"forcing_weight", "response_weight"}


@dataclass(frozen=True)
class Case:
    settings: Settings
    inputs: Inputs
    flow: FlowCase | None
    folder: Path
    periodic: PeriodicSettings | None = None
    parametric: Parametric = dataclasses.field(default_factory=Parametric)
    table: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)  # its keys, as they were given


_PARTS: tuple[type, ...] = (Settings, Inputs, Parametric, FlowCase, PeriodicCase, ContinuationCase)
_OWNERS = {field.name: part for part in _PARTS for field in dataclasses.fields(part) if field.name != "route"}
CASE_KEYS = frozenset(_OWNERS)


def load_case(
    path: Path | str | None,
    overrides: Sequence[str] = (),
    options: Mapping[str, Any] = {},
    defaults: Mapping[str, float] = {},
) -> Case:
    """The case in a TOML file, if any, changed by `KEY=VALUE` overrides and then by options with dotted keys.

    Paths in the file are relative to it; those in overrides and options, to the working folder.
    `defaults` are for required keys that a sweep will set anyway. They go only into a table that is there.
    """
    table = _read(Path(path)) if path else {}
    folder = Path(path).parent if path else Path()
    changes = dict(map(_parsed_override, overrides)) | dict(options)
    for changed, replaced in _REPLACES.items():
        if changed in changes:
            table = {key: value for key, value in table.items() if key not in replaced}
    declared = list(names) if isinstance(names := table.get("parameters"), dict) else []
    for key, value in changes.items():
        _assign(table, key.replace("-", "_").split("."), value)
    for key, value in defaults.items():
        if key in _REQUIRED_NUMBERS and isinstance(part := table.get(key.partition(".")[0]), dict):
            part.setdefault(key.partition(".")[2], value)
    try:
        case = case_of(table, folder)
        for name in case.flow.unused_parameters if case.flow else ():
            if name not in map(plain_name, declared):
                advice = nearest(name, declared) if declared else "the case has no [parameters]"
                raise InputError(f"parameters.{name} is set, but no formula uses it: {advice}")
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    return case


def case_of(table: dict[str, Any], folder: Path) -> Case:
    """The case in a table of keys, whose paths are relative to `folder`."""
    tables: dict[type, dict[str, Any]] = {part: {} for part in _PARTS}
    for key, value in table.items():
        if key not in _OWNERS:
            raise InputError(f"unknown key '{key}': " + _key_advice(key))
        tables[_OWNERS[key]][key] = value
    if tables[FlowCase].keys() == {"parameters"}:
        tables[Parametric] |= {"parameters": tables[FlowCase].pop("parameters")}
    settings = from_table(Settings, tables[Settings], "", folder)
    parametric = from_table(Parametric, tables[Parametric], "", folder)
    inputs = from_table(Inputs, tables[Inputs], "", folder)
    flow = from_table(FlowCase, tables[FlowCase], "", folder) if tables[FlowCase] else None
    if flow and flow.grid.kind == "mesh" and flow.grid.file and "order" not in table["grid"]:
        flow = _with_noted_order(flow, flow.grid.file)
    periodic = from_table(PeriodicCase, tables[PeriodicCase], "", folder).periodic if tables[PeriodicCase] else None
    _check_one_system(inputs, flow, periodic)
    parametric.require_used(inputs)
    if tables[ContinuationCase]:
        flow = _with_stated_route(flow, table, folder)
    return Case(settings, parametric.filled_in(inputs), flow, folder, periodic, parametric, table)


def _with_noted_order(flow: FlowCase, mesh: Path) -> FlowCase:
    order = noted_order(mesh)
    return dataclasses.replace(flow, grid=dataclasses.replace(flow.grid, order=order)) if order else flow


def with_value(table: dict[str, Any], key: str, value: float) -> dict[str, Any]:
    """A copy of a case's table, with a number under the dotted key."""
    changed = copy.deepcopy({name: part for name, part in table.items() if name not in _REPLACES.get(key, ())})
    _assign(changed, key.split("."), value)
    return changed


def flow_at(table: dict[str, Any], folder: Path, key: str, value: float) -> FlowCase | None:
    return case_of(with_value(table, key, value), folder).flow


def _with_stated_route(flow: FlowCase | None, table: dict[str, Any], folder: Path) -> FlowCase:
    asked = from_table(ContinuationCase, {"continuation": table["continuation"]}).continuation
    if flow is None or not flow.flow.steady:
        raise InputError("[continuation] chooses among computed flows, and this case computes none: remove it")
    key = f"parameters.{asked.parameter}" if asked.parameter in flow.parameters else asked.parameter
    value: Any = flow
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else getattr(value, name, None)
    if not isinstance(value := getattr(value, "constant", value), float):
        raise InputError(
            f"continuation.parameter: the flow has no number '{key}': name one of [parameters], or a key that is set, "
            "such as flow.mach"
        )
    if asked.start is None and key != REYNOLDS:
        raise InputError(f"continuation.start is missing: the value of {key} from which the flow is followed")
    if asked == ContinuationSettings():
        return flow
    others = {name: part for name, part in table.items() if name != "continuation"}
    case_at = partial(flow_at, others, folder, key)
    if asked.start is not None:
        with naming("continuation.start"):
            case_at(asked.start)
    route = Route(key, asked.start, value, case_at, asked.pitchfork, asked.folds, True, stated=repr(asked))
    return dataclasses.replace(flow, route=route)


def keys_in_tables(name: str) -> list[str]:
    """The dotted keys that end in this name, to suggest to a user who left out the table."""
    return [".".join(keys) for keys in _nested_keys(FlowCase) if len(keys) > 1 and keys[-1] == name]


def _nested_keys(table: type, keys: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for field in dataclasses.fields(table):
        yield (*keys, field.name)
        if dataclasses.is_dataclass(hint := hint_at(table, [field.name])) and isinstance(hint, type):
            yield from _nested_keys(hint, (*keys, field.name))


def _key_advice(key: str) -> str:
    meant = " or ".join(f"'{dotted}'" for dotted in keys_in_tables(key))
    return f"did you mean {meant}?" if meant else nearest(key, _OWNERS)


def _read(path: Path) -> dict[str, Any]:
    from randres_hpc.formats.io.input_file import InputFile  # not before MPI has started: the formats load h5py

    text = _with_plain_spaces(InputFile.at(path).text())
    try:
        table = _with_underscores(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_advice(str(error), text)}") from None
    except RecursionError:
        raise InputError(f"{path} nests its tables or lists hundreds deep, which no case does") from None
    version = table.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version!r}, and this randres reads {FORMAT_VERSION}: upgrade it")
    return table


def _syntax_advice(complaint: str, text: str) -> str:
    if "escape" in complaint.lower():
        return "; write a Windows path with / or in 'single quotes'"
    place = re.match(r"(?:Invalid value|Expected newline|Unclosed).* \(at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    bare = re.fullmatch(r"\s*([\w.-]+)\s*=\s*([\w./~:+-]+)\s*(#.*)?", line)
    if bare and re.search(r":|pi$|^[a-z/~]", bare[2]):
        return f'; text and ranges need quotes: {bare[1]} = "{bare[2]}"'
    code = line.partition("#")[0].strip()
    if number := re.search(r"[=,[]\s*([+-]?)(\.\d+|\d+\.(?!\d))", code):
        return f"; a number needs a digit on each side of its point: {number[1]}{float(number[2])}"
    if formula := re.search(
        r"(\w+)\s*=\s*((?![+-]?[\d.]+(?:[eE][+-]?\d+)?\s*(?:[,}]|$)|true|false)[\w(-][^\"'=,}]*)", code
    ):
        return f'; text and formulas need quotes: {formula[1]} = "{formula[2].strip()}"'
    return ""


def _with_plain_spaces(text: str) -> str:
    """Text pasted from a page may hold no-break spaces. Inside quotes they are part of a name, and stay."""
    return re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda match: match[1] or " ", text)


def _with_underscores(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """A key may be written like its flag."""
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) in renamed:
            raise InputError(f"{path}: '{name}' is given twice")
        renamed[name] = _with_underscores(value, path) if isinstance(value, dict) else value
    return renamed


def hint_of(keys: Sequence[str]) -> Any:
    return hint_at(_OWNERS[keys[0]], keys) if keys[0] in _OWNERS else None


def _parsed_override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, not '{text}'")
    return key, parse_word(key, value)


def parse_word(key: str, word: str) -> Any:
    """A word of the command line as the value that a case file would hold. Text needs no quotes."""
    if hint_of(key.replace("-", "_").split(".")) in (Path, str) and not word.startswith(('"', "'")):
        return word
    for parse in (int, float, lambda text: tomllib.loads(f"value = {text}")["value"]):
        try:
            return parse(word)
        except ValueError:
            continue
    return word


def _assign(table: dict[str, Any], keys: list[str], value: Any) -> None:
    if hint_of(keys) is Path and isinstance(value, str | Path):
        value = Path(value).expanduser().absolute()
    for key in keys[:-1]:
        if isinstance(word := table.get(key), str) and keys[0] == "boundary":  # short for a table with that condition
            table[key] = {"condition": word}
        elif isinstance(word, str) and keys[:-1] == ["flow", "profile"]:
            table[key] = {}
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"cannot set {'.'.join(keys)}: '{key}' is not a table")
    table[keys[-1]] = value


def _check_one_system(inputs: Inputs, flow: FlowCase | None, periodic: PeriodicSettings | None) -> None:
    systems = {"operator": inputs.operator, "model": inputs.model, "[flow]": flow}
    given = [
        name for name, value in (systems | {"periodic.snapshots": periodic and periodic.snapshots}).items() if value
    ]
    if not given:
        raise InputError("there is nothing to analyse: give an operator, a model or a [flow] table")
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are both given: keep one")
    if flow and periodic:
        raise InputError("[periodic] needs stored operators, and a [flow] is steady: keep one")
    if flow:
        _check_own_maps(inputs, flow)


def _check_own_maps(inputs: Inputs, flow: FlowCase) -> None:
    """Of the arrays, a flow takes B and C, each perhaps with its weight."""
    given = inputs.arrays()
    for name in given:
        if f"{name.partition('_')[0]}_map" not in given:
            raise InputError(
                f"{name} does not apply to a flow, whose norms and masks are case keys. "
                "To give your own, store the operator with randres build and run that"
            )
    if given and any(
        (flow.forcing.boundaries, flow.forcing.balances, flow.response.boundaries, flow.response.stresses)
    ):
        raise InputError(
            f"{next(iter(given))} cannot be used where [forcing] or [response] has a boundary, a stress or a "
            "conserved quantity: remove those keys"
        )
