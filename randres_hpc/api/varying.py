"""The keyword `vary`, which a Python function gets from the decorator `with_vary`."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any

from randres_hpc.api.calling import LoadedCase, Warner, read_case, warn
from randres_hpc.case.file import CASE_KEYS, Case
from randres_hpc.case.variation import parse_vary
from randres_hpc.errors import InputError
from randres_hpc.parallel.runtime.together import require_same
from randres_hpc.vary import vary

_HELP = """
vary: a number of a case file and its values, as {"flow.reynolds": "40:60:5"}. The result is then a dict by value,
    and `output` gets a folder for each value, one table and one plot."""


def with_vary(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function whose first argument may be a case file, which it reads with `read_case`."""
    signature = inspect.signature(function)
    first = next(iter(signature.parameters))

    @functools.wraps(function)
    def at_each_value(*arguments: Any, **keywords: Any) -> Any:
        if (given := keywords.pop("vary", None)) is None:
            return function(*arguments, **keywords)
        path, *rest = arguments or (keywords.pop(first, None),)
        if not isinstance(path, str | os.PathLike):
            raise InputError("vary needs a case file. For matrices of your own, call the function for each value")
        name, values = parse_vary(given)
        is_override = CASE_KEYS - signature.parameters.keys()
        overrides = {key: keywords.pop(key) for key in list(keywords) if key.partition(".")[0] in is_override}
        case, comm = read_case(path, keywords.pop("comm", None), overrides, {name: values[0]})
        require_same(comm, {"vary": (name, values)})

        def analyse(here: Case) -> Any:
            return function(LoadedCase(os.fspath(path), here, comm), *rest, **keywords)

        results, failure = vary(case, name, values, analyse, comm, Warner())
        warn([failure] if failure else [])
        return results

    at_each_value.__doc__ = function.__doc__ and inspect.cleandoc(function.__doc__) + _HELP
    return at_each_value
