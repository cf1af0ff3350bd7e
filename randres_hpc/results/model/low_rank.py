"""The low-rank approximation R ≈ U Σ Vᴴ W at a point, and what follows from its modes."""

import warnings

import numpy as np

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.reporter import counted
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.point import Point, mode_index
from randres_hpc.results.storage.weights import Weight, inner_products, weighted

_WARN_ABOVE = 0.01


def apply(results: Collection, point: Point, forcing: np.ndarray) -> np.ndarray:
    amplitudes, errors = _projection(results, point, forcing)
    if (error := errors.max()) > _WARN_ABOVE:
        amount = f"{100 * error:.0f} % of" if error < 1 else f"{error:.3g} times" if error < 1e6 else "far more than"
        warnings.warn(
            f"the error of this response from {counted(len(point.gain), 'mode')} may be {amount} its own norm: "
            "compute more modes, or the exact response with randres_hpc.respond",
            RandresWarning,
            stacklevel=3,
        )
    return (amplitudes * point.gain) @ point.response


def apply_error(results: Collection, point: Point, forcing: np.ndarray) -> np.ndarray:
    return _projection(results, point, forcing)[1]


def _projection(results: Collection, point: Point, forcing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes aⱼ = ⟨vⱼ, f⟩, and a bound on what the low-rank response misses, over its own norm.

    The rest of f meets no gain above the last one (Eckart and Young 1936), and each triplet is off by its residual.
    """
    modes, forcing = point._stored("forcing"), np.asarray(forcing)
    if forcing.ndim not in (1, 2) or forcing.shape[-1] != modes.shape[1]:
        raise InputError(f"the forcing has shape {forcing.shape}: give {modes.shape[1]} entries, or rows of as many")
    weight, rows = results._spaces.weights["forcing"], list(np.atleast_2d(forcing))
    amplitudes = inner_products(weight, rows, list(modes))
    squares = np.array([inner_products(weight, [row], [row]).item().real for row in rows])
    rest = np.sqrt(np.maximum(squares - (abs(amplitudes) ** 2).sum(axis=1), 0))
    by_residuals = np.nan_to_num(point.residual) * point.gain
    missed = (point.gain[-1] + np.linalg.norm(by_residuals)) * rest + abs(amplitudes) @ by_residuals
    kept = np.linalg.norm(amplitudes * point.gain, axis=1)
    errors = np.divide(missed, kept, out=np.where(missed > 0, np.inf, 0), where=kept > 0)
    return amplitudes.reshape(*forcing.shape[:-1], len(modes)), errors.reshape(forcing.shape[:-1])


def overlap(results: Collection, point: Point, mode: int) -> np.ndarray:
    forcing, response = overlapping(results, point, mode)
    return abs(forcing.astype(complex)) * abs(response.astype(complex))


def overlapping(results: Collection, point: Point, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """The forcing and the response, if they have an overlap."""
    if results.domain is not None and results.domain.layouts:
        raise InputError("an overlap needs forcing and response in the same variables, and both in the volume")
    index = mode_index(point, mode)
    forcing, response = point._stored("forcing")[index], point._stored("response")[index]
    if len(forcing) != len(response):
        raise InputError(
            f"an overlap needs forcing and response on the same unknowns, and they have {len(forcing)} and "
            f"{len(response)}: give B and C as masks"
        )
    return forcing, response


def energy_shares(results: Collection, point: Point, mode: int, side: str) -> dict[str, float]:
    if side not in ("forcing", "response"):
        raise InputError(f"side is '{side}': choose forcing or response")
    state = point._stored(side)[mode_index(point, mode)]
    grid = results._volume_grid(len(state), side) if results._volume else results._grid(len(state), side)
    if grid is None:
        raise InputError(f"it is not known which variable each entry of the {side} is: use on_coordinates first")
    if isinstance(grid, ModeGrid):
        return shares(grid, state.astype(complex), getattr(results, f"{side}_weight"))
    return grid.shares(state, results._spaces.weights[side])


def shares(grid: ModeGrid, state: np.ndarray, weight: Weight) -> dict[str, float]:
    """Re(q̄ ∘ Wq) summed over each variable, which splits a coupling of two variables evenly between them."""
    energy = (state.conj() * weighted(weight, state)).real
    total = energy.sum() or 1.0
    return {
        name: float(energy[np.unique(unknown[unknown >= 0])].sum() / total)  # a seam repeats unknowns
        for name, unknown in zip(grid.variables, grid.unknown, strict=True)
    }
