"""The flags of the commands that take a system, made from the settings' own definitions."""

import argparse
import dataclasses
import os
import typing
from collections.abc import Collection
from pathlib import Path
from typing import Any

from randres_hpc.case.file import Case, load_case, parse_word
from randres_hpc.cli.parallel import add_ranks
from randres_hpc.errors import InputError
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.inputs import Inputs
from randres_hpc.settings.schema import hint_at

_PARTS: dict[str, Any] = {"the system": Inputs, "the analysis": Settings}


def add_case_arguments(parser: argparse.ArgumentParser, settings: Collection[str] | None = None) -> None:
    """The system's flags, and those of the named settings, by default all."""
    parser.add_argument(
        "system", metavar="OPERATOR|CASE.toml", nargs="?", help="L as FILE or FILE:NAME, or a case file"
    )
    _add_overrides_and_ranks(parser)
    parser.epilog = "PETSc's own options, such as -mat_mumps_icntl_14 50, pass through."
    for title, part in _PARTS.items():
        group = parser.add_argument_group(title)
        for field in dataclasses.fields(part):
            if field.name != "operator" and (part is Inputs or settings is None or field.name in settings):
                _add_flag(group, field, hint_at(part, [field.name]))


def add_flow_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="a case with a [flow] table")
    _add_overrides_and_ranks(parser)


def _add_overrides_and_ranks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case")
    add_ranks(parser)


def case_from(args: argparse.Namespace, comm: Any) -> Case:
    """The case that the command line describes. Collective: one rank reads the file."""
    from randres_hpc.parallel.runtime.together import on_root

    if "varied_case" in args:  # at one value of --vary
        return typing.cast(Case, args.varied_case)
    given = {field.name: vars(args).get(field.name) for part in _PARTS.values() for field in dataclasses.fields(part)}
    options = {
        name: parse_word(name, value) if isinstance(value, str) else value
        for name, value in given.items()
        if value is not None
    }
    is_case = args.system is not None and args.system.lower().endswith(".toml")
    if args.system is not None and not is_case:
        options["operator"] = args.system
    on_root(comm, lambda: _check_system(args.system, given))
    path, defaults = args.system if is_case else None, vars(args).get("defaults", {})
    case = on_root(comm, lambda: load_case(path, args.set, options, defaults))
    settings = dataclasses.replace(case.settings, output=case.settings.output or Path("results"))
    return dataclasses.replace(case, settings=settings)


def _check_system(system: str | None, given: dict[str, Any]) -> None:
    """Catch a missing `.toml`, and a file name taken as a flag's value: both would give misleading errors later."""
    if system and not os.path.isfile(system) and os.path.isfile(f"{system}.toml"):
        raise InputError(f"{system} is not a file: did you mean '{system}.toml'?")
    for name, words in given.items():
        if system is None and isinstance(words, list) and len(words) > 1 and os.path.isfile(words[-1].split(":")[0]):
            raise InputError(f"--{name} took {words[-1]} for one of its values: put the file before --{name}")


def _add_flag(group: Any, field: dataclasses.Field, hint: Any) -> None:
    details = dict(field.metadata["flag"])
    names = [*([details.pop("short")] if "short" in details else []), "--" + field.name.replace("_", "-")]
    if hint is bool:
        details["action"] = argparse.BooleanOptionalAction
    elif typing.get_origin(hint) is typing.Literal:
        details["metavar"] = "{" + ",".join(map(str, typing.get_args(hint))) + "}"
    default = "" if field.default is None else f" (default {str(field.default).lower()})"
    group.add_argument(*names, help=field.metadata["help"] + default, **details)
