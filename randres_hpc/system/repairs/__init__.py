"""Repairs of exported matrices: half-stored symmetric ones, Dirichlet rows, a free pressure level, and weights."""

from randres_hpc.settings.inputs import FixedRows
from randres_hpc.system.diagnostics import Diagnostics
from randres_hpc.system.entries import Arrays
from randres_hpc.system.repairs.fixed_rows import RowSurvey
from randres_hpc.system.repairs.pressure_level import fix_pressure_level
from randres_hpc.system.repairs.removal import remove_fixed_rows
from randres_hpc.system.repairs.triangles import complete_triangles
from randres_hpc.system.repairs.weights import checked_weight


def repaired(given: Arrays, fixed_rows: FixedRows, diagnostics: Diagnostics, norms: list[str]) -> Arrays:
    """The arrays after all repairs; one that needs none is returned as the same object. Collective.

    `norms` names the weights that need no check.
    """
    arrays = dict(given)
    complete_triangles(arrays, diagnostics)
    if fixed_rows != "keep":
        survey = RowSurvey(arrays)
        fixed = remove_fixed_rows(arrays, survey, fixed_rows, diagnostics)
        fix_pressure_level(arrays, survey, fixed, diagnostics)
    # Last, since a weight need not be positive semi-definite until its Dirichlet rows are gone.
    names = [name for name in arrays if name.endswith("weight") and name not in norms]
    checked = {weight: checked_weight(weight, diagnostics) for weight in dict.fromkeys(arrays[name] for name in names)}
    return arrays | {name: checked[arrays[name]] for name in names}
