"""PETSc options: each object has a prefix of its own, and the user's plain options reach all of them."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from randres_hpc.parallel.libraries import PETSc

_serial_numbers = itertools.count()


def user_options(*families: str, prefix: str = "") -> dict[str, str]:
    """The options in PETSc's database whose names, after `prefix`, begin with one of `families`."""
    given = PETSc.Options().getAll().items()
    starts = tuple(prefix + family for family in families)
    return {name.removeprefix(prefix): value for name, value in given if name.startswith(starts)}


@contextmanager
def prefixed_options(defaults: Mapping[str, object], *families: str, user_prefix: str = "") -> Iterator[str]:
    """Yield a new prefix under which `defaults` are set, overridden by the user's options of `families`."""
    prefix = f"randres{next(_serial_numbers)}_"
    database, plain = PETSc.Options(prefix), PETSc.Options()
    values = {**defaults, **user_options(*families, prefix=user_prefix)}
    for name, value in values.items():
        database[name] = value or None if isinstance(value, str) else value
    try:
        yield prefix
    finally:
        for name in values:
            if hasattr(plain, "used") and plain.used(prefix + name):
                plain.hasName(user_prefix + name)  # or PETSc would warn that the user's option had no effect
            database.delValue(name)
