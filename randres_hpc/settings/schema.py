"""Settings as frozen dataclasses, filled from TOML tables, flags or keyword arguments and checked once.

A field's annotation says what it takes: bool, int, float, str, Path, Literal, a tuple, a dict with text keys,
a `TextSetting`, another such dataclass, or a union of those. Checks that span fields go in `__post_init__` and raise
InputError.
"""

import dataclasses
import difflib
import functools
import math
import numbers
import os
import types
import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

from randres_hpc.errors import InputError

Settings = TypeVar("Settings")
REQUIRED: Any = dataclasses.MISSING
# Usual symbols, and the settings that a user who types one means.
_SYMBOLS = {"k": "sketch", "re": "reynolds", "ma": "mach", "pr": "prandtl", "st": "strouhal"}


class _WrongTypeError(Exception):
    """A value is not of the annotated kind."""


class TextSetting(ABC):
    """A kind of value that is written as text and parses itself, wherever it stands in an annotation."""

    description: ClassVar[str]  # for messages, as in "a formula"

    @classmethod
    @abstractmethod
    def from_value(cls, value: Any, key: str) -> "TextSetting | None":
        """The setting under the dotted `key`; None for a value of another type, and an InputError for a faulty one."""


def setting(
    default: Any,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    below: float | None = None,
    parse: Callable[[Any], Any] | None = None,
    gathers: bool = False,
    affects_results: bool = True,
    **flag: Any,
) -> Any:
    """A dataclass field with its help text and bounds. A callable default is a factory; REQUIRED has none.

    `parse` replaces the conversion by annotation and raises ValueError; `flag` is passed to argparse. A dict that
    `gathers` has no key of its own, and takes the text, or its kind of table, under every other key. Unless
    `affects_results` is false, a results folder takes only one value of the setting: see `identity_of`.
    """
    metadata: dict[str, Any] = {"help": help, "parse": parse, "gathers": gathers, "affects_results": affects_results}
    metadata |= {"minimum": minimum, "maximum": maximum, "above": above, "below": below, "flag": flag}
    if callable(default):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def identity_of(settings: Any, always: Collection[str]) -> dict[str, Any]:
    """The settings that affect results. Those not in `always` are left out at their defaults, as in older folders."""
    values = dataclasses.asdict(settings)
    for field in dataclasses.fields(settings):
        default = field.default_factory() if callable(field.default_factory) else field.default
        is_listed = field.name in always or getattr(settings, field.name) != default
        if not (is_listed and field.metadata.get("affects_results", True)):
            del values[field.name]
    return values


def nearest(word: str, known: Iterable[str]) -> str:
    """Advice on a misspelt word, to end a message: the closest known word, or else the list of all."""
    by_folded = {name.lower().replace("-", "_"): name for name in known}
    symbol = _SYMBOLS.get(word.lower().lstrip("-"))
    meant = [name for name in by_folded if name.lstrip("_") == symbol]
    close = meant or difflib.get_close_matches(word.lower().replace("-", "_"), by_folded, n=1)
    return f"did you mean '{by_folded[close[0]]}'?" if close else f"choose from {', '.join(by_folded.values())}"


_type_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def from_table(cls: type[Settings], table: Mapping[str, Any], prefix: str = "", folder: Path | None = None) -> Settings:
    """Build `cls` from a table. Messages name a key as `prefix` + key; paths are relative to `folder`."""
    fields = {field.name: field for field in dataclasses.fields(typing.cast(Any, cls))}
    hints = _type_hints(cls)
    values = {}
    if gatherer := next((name for name, field in fields.items() if field.metadata.get("gathers")), None):
        del fields[gatherer]
        kind = typing.get_args(hints[gatherer])[1]
        own = {key: value for key, value in table.items() if key.replace("-", "_") in fields or not _is_of(value, kind)}
        others = {key: value for key, value in table.items() if key not in own}
        values[gatherer] = _converted(others, hints[gatherer], prefix.removesuffix("."), folder)
        table = own
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in fields:
            raise InputError(f"unknown key '{prefix}{written}': {nearest(written, fields)}")
        if key in values:
            raise InputError(f"'{prefix}{key}' is given twice")
        values[key] = _checked(value, hints[key], fields[key].metadata, prefix + key, folder)
    for key, field in fields.items():
        if key not in values and field.default is REQUIRED and field.default_factory is REQUIRED:
            raise InputError(f"'{prefix}{key}' is missing: {field.metadata.get('help', 'give it a value')}")
    return cls(**values)


def _is_of(value: Any, hint: Any) -> bool:
    """Whether a value is text, or a table with a key of a dataclass in the union `hint`."""
    tables = filter(dataclasses.is_dataclass, typing.get_args(hint))
    keys = {field.name for table in tables for field in dataclasses.fields(table)}
    return isinstance(value, str) or (isinstance(value, Mapping) and not keys.isdisjoint(value))


def hint_at(cls: type, keys: Iterable[str]) -> Any:
    """The annotation of a dotted key, without `| None`; None if there is no such key."""
    hint: Any = cls
    for key in keys:
        if typing.get_origin(hint) is dict:
            hint = typing.get_args(hint)[1]
        else:
            hint = _type_hints(hint).get(key.replace("-", "_")) if dataclasses.is_dataclass(hint) else None
        alternatives = [kind for kind in typing.get_args(hint) if kind is not type(None)]
        if typing.get_origin(hint) in (typing.Union, types.UnionType) and len(alternatives) == 1:
            hint = alternatives[0]
    return hint


def _checked(value: Any, hint: Any, rules: Mapping[str, Any], name: str, folder: Path | None) -> Any:
    try:
        parse = rules.get("parse")
        converted = parse(value) if parse and value is not None else _converted(value, hint, name, folder)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    except _WrongTypeError:
        raise InputError(f"{name} must be {described(hint)}, not {value!r}") from None
    for number in converted if isinstance(converted, tuple) else (converted,):
        if not isinstance(number, int | float):
            continue
        if rules.get("minimum") is not None and number < rules["minimum"]:
            raise InputError(f"{name} must be at least {rules['minimum']}, not {number}")
        if rules.get("maximum") is not None and number > rules["maximum"]:
            raise InputError(f"{name} must be at most {rules['maximum']:,}, not {number:,}")
        if rules.get("above") is not None and number <= rules["above"]:
            raise InputError(f"{name} must be above {rules['above']}, not {number}")
        if rules.get("below") is not None and number >= rules["below"]:
            raise InputError(f"{name} must be below {rules['below']}, not {number}")
    return converted


def _converted(value: Any, hint: Any, name: str, folder: Path | None) -> Any:
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        for alternative in arguments:
            try:
                return _converted(value, alternative, name, folder)
            except _WrongTypeError:
                continue
    elif origin is Literal:
        choice = value.strip().lower() if isinstance(value, str) and value not in arguments else value
        if isinstance(choice, str | numbers.Real) and not isinstance(choice, bool) and choice in arguments:
            return arguments[arguments.index(choice)]
    elif origin is tuple:
        if isinstance(value, list | tuple):
            hints = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
            if len(hints) == len(value):
                return tuple(_converted(item, kind, name, folder) for item, kind in zip(value, hints, strict=True))
    elif origin is dict:
        if isinstance(value, Mapping):
            return {key: _checked(item, arguments[1], {}, f"{name}.{key}", folder) for key, item in value.items()}
    elif isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if isinstance(value, Mapping):
            return from_table(hint, value, name + ".", folder)
    elif isinstance(hint, type) and issubclass(hint, TextSetting):
        if (parsed := hint.from_value(value, name)) is not None:
            return parsed
    elif hint is Path:
        if isinstance(value, str | os.PathLike):
            return (folder or Path()) / os.path.expanduser(value)
    elif hint is float:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    elif hint is int:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer():
            return int(typing.cast(int, value))
    elif isinstance(value, hint):
        return value
    raise _WrongTypeError


def described(hint: Any) -> str:
    """The values that a type annotation allows, in words."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(described(alternative) for alternative in arguments if alternative is not type(None))
    if origin is Literal:
        return " or ".join(repr(choice) for choice in arguments)
    if origin is tuple:
        count = "" if arguments[-1] is Ellipsis else f" of {len(arguments)}"
        return f"a list{count}, each {described(arguments[0])}"
    plain = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text", Path: "a path"}
    return plain.get(hint) or getattr(hint, "description", "a table")
