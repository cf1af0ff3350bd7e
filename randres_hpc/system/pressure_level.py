"""In an enclosed flow any constant may be added to the pressure, which makes S singular at every shift."""

import numpy as np

from randres_hpc.parallel.distribute import Distributed
from randres_hpc.system.entries import cleared, count, first_marked, gathered, largest, row_sizes
from randres_hpc.system.findings import Arrays, Findings
from randres_hpc.system.fixed_rows import NEGLIGIBLE, RowSurvey
from randres_hpc.system.removal import fix_rows

_CANCELS_WITHIN = 1e-5  # entries may have been stored in single precision, or with six digits


def fix_pressure_level(arrays: Arrays, survey: RowSurvey, fixed: np.ndarray, findings: Findings) -> None:
    """Hold one pressure at zero if the level is free; its continuity equation follows from the others. Collective."""
    operator = arrays["operator"]
    layout, comm = operator.layout, operator.layout.comm
    pressures = survey.massless & ~fixed & ~survey.empty
    if count(comm, pressures) < 2 or not _sums_vanish(operator, pressures):
        return
    if count(comm, ~survey.massless & (row_sizes(arrays["mass"], pressures) > 0)):
        return
    cause = "the pressure level is free, as in an enclosed flow"
    sources = arrays.get("forcing_map")
    if sources and not sources.is_vector and count(comm, pressures & (row_sizes(sources) > 0)):
        findings.warnings.append(f"{cause}, and {sources.label} forces continuity, which then has no solution")
        return
    first = first_marked(layout, pressures)
    held = np.arange(layout.start, layout.stop) == first
    fix_rows(arrays, held, survey.scale)
    arrays["mass"] = cleared(arrays["mass"], held, held)
    message = f"{cause}: unknown {first} (counting from 0) is held at zero"
    if _is_measured(arrays, pressures):
        findings.fingerprints["a level for the pressure"] = str(first)
        findings.warnings.append(
            f"{message}. The response's norm counts the pressure, so gains depend on that choice: give a --weight "
            "that is zero there, such as M"
        )
    else:
        findings.remarks.append(f"{message}, which changes no gain")


def _sums_vanish(matrix: Distributed, columns: np.ndarray) -> bool:
    """Whether the marked columns, which are not all empty, add up to zero."""
    comm = matrix.layout.comm
    sums = abs(matrix.local @ gathered(comm, columns))
    sizes = row_sizes(matrix, columns)
    greatest = largest(comm, sizes)
    return greatest > 0 and not count(comm, sums > _CANCELS_WITHIN * sizes + NEGLIGIBLE * greatest)


def _is_measured(arrays: Arrays, pressures: np.ndarray) -> bool:
    comm = arrays["operator"].layout.comm
    sensors = arrays.get("response_map")
    weight = arrays.get("response_weight")
    seen = pressures if sensors is None else row_sizes(sensors, pressures) > 0
    if sensors and not sensors.is_vector and _sums_vanish(sensors, pressures):
        return False
    if weight:
        sizes = abs(weight.diagonal())
        seen = seen & (sizes > NEGLIGIBLE**2 * largest(comm, sizes))
    return bool(count(comm, seen))
