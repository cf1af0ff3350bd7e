"""Fixed unknowns taken out of the forcing, the norm and the spectrum. They keep their places, and are zero."""

from dataclasses import replace

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.parallel.distribute import Distributed
from randres_hpc.settings.inputs import FixedRows
from randres_hpc.system.entries import agree, cleared, count, diagonal_rows, first_marked, row_sizes
from randres_hpc.system.findings import Arrays, Findings, counted, couplings
from randres_hpc.system.fixed_rows import NEGLIGIBLE, RowSurvey

_DRIVEN_ABOVE = 1e-3  # a row of B, over the penalty
_NEVER_LEADS_ABOVE = 10  # times the rate of a typical row


def remove_fixed_rows(arrays: Arrays, survey: RowSurvey, choice: FixedRows, findings: Findings) -> np.ndarray:
    """Repair `arrays`, and return the marks of the fixed rows. Collective."""
    operator = arrays["operator"]
    comm = operator.layout.comm
    if _are_idle(arrays, survey, ~survey.ordinary):
        return ~survey.ordinary
    fixed, doubtful = survey.classified()
    if not count(comm, fixed | doubtful):
        return fixed
    forcing = _forcing_sizes(arrays)
    driven = np.zeros_like(fixed)
    if choice == "remove":
        fixed = fixed | doubtful
    else:
        driven = _driven(arrays, survey, fixed, forcing, findings)
        _warn_of_doubtful(operator, survey, doubtful, forcing, findings)
    removed = fixed & ~driven
    if _are_idle(arrays, survey, removed):
        return fixed
    # A pressure whose velocities are all fixed would be left with no equation.
    orphans = survey.massless & ~fixed & (forcing == 0) & (row_sizes(operator, ~removed) == 0)
    removed |= orphans
    if _changes_gains(arrays, survey, removed, forcing):
        marks = Distributed(removed.astype(float), operator.layout, "")
        findings.fingerprints["the removal of fixed rows"] = marks.fingerprint()
    _take_out(arrays, removed, survey.scale)
    findings.remarks.append(
        f"{counted(count(comm, removed), 'fixed (Dirichlet) row')} left out of the forcing, the norm and the spectrum; "
        "--fixed-rows keep takes the matrices as they are"
    )
    return fixed | orphans


def fix_rows(arrays: Arrays, rows: np.ndarray, scale: float) -> None:
    """Leave nothing in these rows and columns of the operator but −scale on the diagonal. Collective."""
    for name in ("operator", *couplings(arrays).values()):
        arrays[name] = cleared(arrays[name], rows, rows)
    operator = arrays["operator"]
    arrays["operator"] = replace(operator, local=operator.local + diagonal_rows(operator.layout, -scale * rows))


def _mass(arrays: Arrays) -> Distributed:
    layout = arrays["operator"].layout
    return arrays.get("mass") or Distributed(np.ones(layout.count), layout, "the mass matrix")


def _forcing_matrix(arrays: Arrays) -> Distributed | None:
    """B, if it was given as a matrix."""
    given = arrays.get("forcing_map")
    return given if given and not given.is_vector else None


def _forced(arrays: Arrays) -> np.ndarray:
    """The forcing's unknowns that neither a mask nor a weight of zero leaves out, if they are the state's."""
    forced = np.ones(arrays["operator"].layout.count, bool)
    if (mask := arrays.get("forcing_map")) and mask.is_vector:
        forced &= mask.local != 0
    if weight := arrays.get("forcing_weight"):
        forced &= weight.diagonal() != 0
    return forced


def _forcing_sizes(arrays: Arrays) -> np.ndarray:
    """Of the rows of B."""
    matrix = _forcing_matrix(arrays)
    return row_sizes(matrix) if matrix else row_sizes(_mass(arrays), _forced(arrays))


def _driven(
    arrays: Arrays, survey: RowSurvey, fixed: np.ndarray, forcing: np.ndarray, findings: Findings
) -> np.ndarray:
    """The fixed rows to which B gives a value, as blowing through a wall does."""
    comm = arrays["operator"].layout.comm
    reached = fixed & (forcing > 0)
    if not count(comm, ~fixed & (forcing > 0)):
        if number := count(comm, reached):
            findings.remarks.append(f"the forcing acts on {counted(number, 'fixed row')} alone, as a boundary value")
        return reached
    matrix = _forcing_matrix(arrays)
    if matrix is None:
        return np.zeros_like(fixed)
    # Where B holds the mark that M does, it was made from M.
    reached &= abs(forcing - survey.mass.sizes) > NEGLIGIBLE * forcing
    strong = survey.faster_than(_NEVER_LEADS_ABOVE) & (forcing >= _DRIVEN_ABOVE * abs(survey.operator.values))
    unpenalized = survey.massless & (NEGLIGIBLE * abs(survey.operator.values) < survey.scale)
    if not count(comm, reached & (strong | unpenalized)):
        return np.zeros_like(fixed)
    findings.warnings.append(
        f"{matrix.label} has entries in {counted(count(comm, reached), 'fixed (Dirichlet) row')}, so the forcing moves "
        "the boundary. If that is not meant, give --fixed-rows remove; if it is, --fixed-rows keep"
    )
    return reached


def _warn_of_doubtful(
    operator: Distributed, survey: RowSurvey, doubtful: np.ndarray, forcing: np.ndarray, findings: Findings
) -> None:
    comm = operator.layout.comm
    growing = doubtful & survey.growing()
    if not count(comm, growing | doubtful & ((forcing > 0) | survey.massless)):
        return
    effect = "have gains and eigenvalues of their own"
    if count(comm, doubtful & survey.massless):
        effect = "make S singular"
    elif count(comm, growing):
        effect = "make the flow look unstable"
    findings.warnings.append(
        f"{operator.label} has {counted(count(comm, doubtful), 'row')} with nothing off the diagonal, first row "
        f"{first_marked(operator.layout, doubtful)} (counting from 0). Such rows are kept as physical unknowns, and "
        f"{effect}. If they are boundary conditions, give --fixed-rows remove; if not, --fixed-rows keep"
    )


def _are_idle(arrays: Arrays, survey: RowSurvey, rows: np.ndarray) -> bool:
    """Whether there is nothing to repair, as in a built-in flow: no mass, no penalty, and masked out."""
    comm = arrays["operator"].layout.comm
    mask = arrays.get("forcing_map")
    if not count(comm, rows):
        return True
    if mask is None or not mask.is_vector or any(not arrays[name].is_vector for name in arrays if "weight" in name):
        return False
    plain = survey.alone & (survey.mass.sizes == 0) & (NEGLIGIBLE * survey.operator.sizes < survey.scale)
    return not count(comm, rows & ~(plain & (mask.local == 0)))


def _forces_states(arrays: Arrays, rows: np.ndarray) -> bool:
    """Whether the forcing's unknowns are the state's, judged by these rows of B."""
    matrix = _forcing_matrix(arrays)
    if matrix is None:
        return True
    is_square = matrix.shape[0] == matrix.shape[1]
    return is_square and not count(matrix.layout.comm, rows & (matrix.diagonal() == 0) & (row_sizes(matrix) > 0))


def _changes_gains(arrays: Arrays, survey: RowSurvey, rows: np.ndarray, forcing: np.ndarray) -> bool:
    operator = arrays["operator"]
    comm = operator.layout.comm
    held = survey.operator.outweigh(NEGLIGIBLE) | (survey.operator.values == 0)
    unforced = (forcing == 0) & (survey.massless | survey.mass.outweigh(NEGLIGIBLE))
    moving = rows & ~(unforced | survey.faster_than(1 / NEGLIGIBLE))
    if count(comm, rows & ~held | moving & ~survey.faster_than(_NEVER_LEADS_ABOVE)):
        return True
    inertia = row_sizes(_mass(arrays), moving)
    if count(comm, ~rows & (row_sizes(operator, moving) + inertia > 0)):
        return True
    return _forces_states(arrays, rows) and _forcing_there_counts(arrays, rows)


def _forcing_there_counts(arrays: Arrays, rows: np.ndarray) -> bool:
    """Whether forcing on these unknowns adds to what the others can do, through the columns of B or of the weight."""
    comm = arrays["operator"].layout.comm
    weight = arrays.get("forcing_weight")
    forced = _forced(arrays)
    spread = _forcing_matrix(arrays) or _mass(arrays)
    reach = row_sizes(spread, rows & forced)
    if weight is None:
        return bool(count(comm, ~rows & (reach > 0)))
    if not count(comm, ~rows & (reach + row_sizes(weight, rows) > 0)):
        return False
    # With B = W the best forcing is an adjoint state, which is zero there anyway.
    is_masked = count(comm, ~forced & (weight.diagonal() != 0))
    return bool(is_masked) or not agree(weight, spread, NEGLIGIBLE, ~rows)


def _take_out(arrays: Arrays, rows: np.ndarray, scale: float) -> None:
    comm = arrays["operator"].layout.comm
    marks = {"mass": rows, "forcing_weight": rows if _forces_states(arrays, rows) else None, "response_weight": rows}
    if (sensors := arrays.get("response_map")) and not sensors.is_vector:
        is_square = sensors.shape[0] == sensors.shape[1]
        marks["response_weight"] = rows & (row_sizes(sensors, ~rows) == 0) if is_square else None
    if matrix := _forcing_matrix(arrays):
        arrays["forcing_map"] = cleared(matrix, rows, marks["forcing_weight"])
    arrays["mass"] = _mass(arrays)
    done: dict[tuple[Distributed, int], Distributed] = {}  # one weight for both sides stays one
    for name, where in marks.items():
        if name in arrays and where is not None:
            key = arrays[name], id(where)
            arrays[name] = done[key] = done.get(key) or cleared(arrays[name], where, where).simplified()
    fix_rows(arrays, rows, scale)
    for name in (*marks, "forcing_map"):
        if name in arrays and not count(comm, arrays[name].values):
            raise InputError(
                f"{arrays[name].label} is zero but for fixed rows: give --fixed-rows keep if that is meant"
            )
