"""A reduced model as its files hold it: the matrices, its measured errors, its curves, and what to tell the user."""

from typing import Any

import numpy as np

from randres_hpc.analysis.reduction.intermediate import Intermediate
from randres_hpc.analysis.reduction.truncation import Truncation
from randres_hpc.reporter import counted
from randres_hpc.results.model.state_space import gains

_MOST_DRAWN = 4  # pairs of an actuator and a sensor


def model_arrays(
    model: Intermediate, reduced: Truncation, inputs: np.ndarray | None, is_transposed: bool, time_sign: int
) -> dict[str, Any]:
    """The entries of model.npz but for the names. Frequencies and responses are in the convention of `respond`."""
    system, balanced, parts = reduced.system, reduced.balanced, model.parts
    is_inside = (reduced.band[0] <= model.checked) & (model.checked <= reduced.band[1])
    checked, exact = model.checked[is_inside], model.exact[is_inside]
    errors = gains(system.response(1j * checked, inputs) - exact)
    rows, columns = _drawn_pairs(reduced)
    forced = np.eye(system.B.shape[1])[:, columns]
    curves = parts.response(1j * reduced.shown, forced)[:, rows, np.arange(len(rows))]
    points = exact[:, rows, columns] if inputs is None else np.full((len(checked), len(rows)), np.nan + 0j)
    strongest = parts.response(np.array([1j * reduced.strongest]), inputs)

    sign = 1 if system.is_real else time_sign  # a real system's frequencies stay positive
    if sign != time_sign:
        curves, points = curves.conj(), points.conj()
    matrices = system.transposed() if is_transposed else system
    has_h2_norm = reduced.is_proper and not (parts.stable.D.any() or parts.unstable.order)
    return {name: getattr(matrices, name) for name in "ABCD"} | {
        "hankel_values": balanced.values[: max(reduced.rank, 1)],
        "unstable": parts.unstable.order,
        "balanced": reduced.kept,
        "h2_norm": balanced.h2_norm if has_h2_norm else np.inf,
        "stable_h2_norm": balanced.h2_norm,
        "error": errors.max(),
        "peak": max(gains(exact).max(), gains(strongest)[0], abs(curves).max()),
        "band": np.sort(sign * np.array(reduced.band)),
        "time_sign": time_sign,
        "checked_omega": sign * checked,
        "checked_error": errors,
        "checked_response": points,
        "pairs": np.column_stack((columns, rows) if is_transposed else (rows, columns)),
        "omega": sign * reduced.shown,
        "full_response": curves,
    }


def notes_on(model: Intermediate, reduced: Truncation, order: int) -> list[str]:
    """What a user must know, although the model is as good as was asked."""
    notes, fast = [], reduced.system.order - model.parts.unstable.order - reduced.kept
    if reduced.system.order < order:
        reason = "the others would be rounding" if reduced.kept == reduced.rank else "a further one would be unstable"
        notes.append(f"the model has {counted(reduced.system.order, 'state')}, not {order}: {reason}")
    if fast:
        notes.append(
            f"the response grows like omega without end, as with the added mass of blowing. The model's last "
            f"{counted(fast, 'state')}, with the pole {reduced.system.A[-1, -1].real:.3g}, and a large D stand for "
            f"that up to omega = {max(map(abs, reduced.band)):.3g}. --omega LOW HIGH sets that band"
        )
    if reduced.unmodelled:
        notes.append(
            f"a part of the response grows faster than omega, which no state-space model can. It reaches "
            f"{reduced.unmodelled:.3g} in the band, and is most of the error: give a lower band with --omega LOW HIGH"
        )
    if len(model.left_out):
        notes.append(
            f"the model leaves out the growing {_listed(model.left_out[:3])}, far beyond the operator's own rates. "
            "Those of a flow come from its discretized pressure, and mean nothing"
        )
    if len(model.hidden):
        notes.append(
            f"no actuator reaches, or no sensor sees, the unstable {_listed(model.hidden)}. The model keeps each as a "
            "state that is coupled to nothing: no controller can stabilize it"
        )
    return notes


def shortfalls(model: Intermediate, reduced: Truncation, order: int) -> list[str]:
    """What was asked for and is not met, but for the tolerance."""
    messages = []
    if (least := reduced.system.order) > order:
        messages.append(
            f"ORDER NOT MET: the model has {least} states, not {order}, since it keeps every pole that does not "
            f"decay and a response that grows with omega. Ask for --order {least + 1} or more"
        )
    if len(model.uncertain):
        messages.append(
            f"STABILITY UNCERTAIN: the {_listed(model.uncertain)} may grow, and is not in the model. Look at it with "
            "`randres eigs`; rounding alone moves the eigenvalues of a strongly convective flow"
        )
    return messages


def _listed(values: np.ndarray) -> str:
    return f"eigenvalue{'s' * (len(values) > 1)} " + ", ".join(f"{value:.6g}" for value in values)


def _drawn_pairs(reduced: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """The output and the input of each of the strongest channels."""
    system = reduced.system
    strengths = np.outer(np.linalg.norm(system.C, axis=1), np.linalg.norm(system.B, axis=0))
    strongest = np.sort(np.argsort(-strengths, axis=None, kind="stable")[:_MOST_DRAWN])
    rows, columns = np.unravel_index(strongest, strengths.shape)
    return rows, columns
