"""The forcing of `respond --forcing`: an array, a file that holds one, or a flow's formulas or field."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.case.file import Case
from randres_hpc.case.flow_services import interpolated_values, nodal_values
from randres_hpc.errors import InputError
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.formats import open_array
from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.rows import Rows, scattered
from randres_hpc.parallel.runtime.together import kept_on_root, on_root, together
from randres_hpc.reporter import Reporter, shown_path
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.schema import nearest
from randres_hpc.system.family import ProblemFamily

MOST_FORCINGS = 32


def check_forcing(forcing: Any, case: Case | None, report: Reporter) -> None:
    """Refuse faulty formulas before a base flow is computed."""
    if forcing is not None and case and case.flow and case.flow.actuators:
        report("the forcing takes the place of the case's [[actuators]]")
    if isinstance(forcing, Mapping):
        _formulas(forcing, case)


def _formulas(forcing: Mapping[str, Any], case: Case | None) -> dict[str, Formula]:
    """The formulas by variable, checked as far as the case alone allows."""
    if case is None or case.flow is None or case.inputs.forcing_map:
        raise InputError("a formula can force only a flow, with no forcing map of yours: give the forcing as an array")
    names, formulas = case.flow.flow.equations.perturbed.unknowns.names, {}
    for name, value in forcing.items():
        if name not in names:
            raise InputError(f"forcing: this flow has no variable {name!r}: {nearest(str(name), names)}")
        if (formula := Formula.from_value(value, f"the forcing of {name}")) is None:
            raise InputError(f"the forcing of {name} must be a number or a formula, not {type(value).__name__}")
        formulas[name] = formula.bound(case.flow.parameters, ("x", "y", "z"))
    return formulas


def load_forcing(
    forcing: Any, case: Case | None, family: ProblemFamily, settings: Settings, report: Reporter
) -> Distributed | None:
    """The forcings as columns, if there are any. Collective."""
    if forcing is None:
        return None
    comm, wavenumbers = family.comm, family.wavenumbers(settings)
    layout = family.on(comm, wavenumbers)(wavenumbers[0]).forcing_layout
    values = None
    if isinstance(forcing, Mapping):
        values = nodal_values(family, _formulas(forcing, case))
    elif isinstance(forcing, str | os.PathLike) and case and case.flow and not case.inputs.forcing_map:
        values = interpolated_values(family, os.fspath(forcing), report)
    if values is not None:
        further = (layout.size - comm.allreduce(values.size)) * (comm.rank == comm.size - 1)  # for a wall's stress
        return distribute(Rows(np.pad(values.ravel(), (0, further))[:, None]), comm, "the forcing")
    if not isinstance(forcing, str | os.PathLike):
        with together(comm):
            columns = _as_columns(forcing, layout.size, "the forcing")
        return distribute(columns, comm, "the forcing")
    how: dict[str, Any] = {name: getattr(case.inputs, name) for name in ("value_type", "index_base")} if case else {}
    stored = kept_on_root(comm, lambda: open_array(os.fspath(forcing), want="array", **how))
    label = on_root(comm, lambda: shown_path(stored.label))
    whole = kept_on_root(comm, lambda: _as_columns(stored.read(), layout.size, f"the forcing ({label})"))
    return distribute(Rows(scattered(whole, layout), label), comm, "the forcing")


def _as_columns(given: Any, size: int, label: str) -> Any:
    """One forcing may also be a table [node, variable]. Several are rows, as modes are, or columns."""
    array = given if sp.issparse(given) else np.asarray(given)
    shape = array.shape
    if math.prod(shape) == size and (size in shape or (len(shape) == 2 and shape[0] > shape[1])):
        return _sliceable(array.reshape(size, 1))
    if len(shape) == 2 and size in shape and math.prod(shape) <= MOST_FORCINGS * size:
        return _sliceable(array.T if shape[1] == size else array)
    raise InputError(
        f"{label} has the shape {shape}: give {size:,} numbers, one for each unknown that is forced, or up to "
        f"{MOST_FORCINGS} rows of as many"
    )


def _sliceable(array: Any) -> Any:
    return array.tocsr() if sp.issparse(array) else array
