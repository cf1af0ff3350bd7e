"""How far one analysis is from a reference, in gains and in modes."""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.point import Point, time_sign
from randres_hpc.results.storage.files import make_folder, write_text
from randres_hpc.results.storage.modes import ModesLeftOutError
from randres_hpc.results.storage.tables import csv_text
from randres_hpc.results.storage.weights import Weight, inner_products, rows_per_piece, weighted_pieces

CLUSTER = 0.01
_SIDES = ("forcing", "response")
_COLUMNS = (
    *("omega", "strouhal", "kz", "mode", "reference_gain", "gain", "gain_error"),
    *("forcing_similarity", "response_similarity", "cluster_size", "reference_residual", "residual"),
)
_ROW = [(name, int if name in ("mode", "cluster_size") else float) for name in (*_COLUMNS, "kx")]


def compare(reference: Collection, other: Collection, cluster: float) -> np.ndarray:
    """A row for each common point and mode. Where gains agree to the fraction `cluster`, subspaces are compared."""
    if not 0 <= cluster < 1:
        raise InputError(f"cluster is {cluster:g}: give a relative gap between gains, from 0 to below 1")
    pairs = list(_common_points(reference, other))
    notes = _caveats(reference, other, pairs)
    same_grid = _same_grid(reference, other)
    if not same_grid:
        notes.append("the grids differ, so only gains are compared")
    rows = []
    for first, second in pairs:
        count = min(len(first.gain), len(second.gain))
        table = np.zeros(count, _ROW)
        table["omega"], table["strouhal"], table["kz"] = first.omega, first.strouhal, first.kz
        table["kx"] = first.kx
        table["mode"] = np.arange(1, count + 1)
        table["reference_gain"], table["gain"] = first.gain[:count], second.gain[:count]
        table["reference_residual"], table["residual"] = first.residual[:count], second.residual[:count]
        difference = abs(second.gain[:count] - first.gain[:count])
        with np.errstate(divide="ignore", invalid="ignore"):
            table["gain_error"] = np.where(difference == 0, 0, difference / table["reference_gain"])
        clusters = _clusters(first.gain, second.gain, cluster)
        for members in clusters:
            table["cluster_size"][members] = members.stop - members.start
        for side in _SIDES:
            table[f"{side}_similarity"] = np.nan
            if same_grid and (modes := _modes(first, second, side, notes)):
                both = [*modes[0], *modes[1]]
                products, numbers = inner_products(reference._spaces.weights[side], both, both), np.arange(len(both))
                for members in clusters:
                    own, others = (part[members] for part in np.split(numbers, [len(modes[0])]))
                    table[f"{side}_similarity"][members] = _cosine(products, own, others)
        rows.append(table)
    for note in dict.fromkeys(notes):
        warnings.warn(note, RandresWarning, stacklevel=3)
    return np.concatenate(rows)


def write_comparison(path: Path, table: np.ndarray) -> None:
    write_text(make_folder(path.parent) / path.name, csv_text(_COLUMNS, table.tolist(), later=["kx"]))


def _common_points(reference: Collection, other: Collection) -> Iterator[tuple[Point, Point]]:
    """Under the other sign convention the same resolvent is found at −ω."""
    omega, kx, kz = np.array([time_sign(point) * point.omega for point in other]), other.kx, other.kz
    for point in reference:
        same = np.arange(*np.searchsorted(kx, point.kx + np.array([-1, 1]) * (1e-14 + 1e-9 * abs(point.kx))))
        for values, wanted in ((kz, point.kz), (omega, time_sign(point) * point.omega)):
            same = same[abs(values[same] - wanted) <= 1e-14 + 1e-9 * abs(wanted)]
        if len(same):
            yield point, other[same[np.argmin(abs(abs(omega[same]) - abs(point.omega)))]]


def _caveats(reference: Collection, other: Collection, pairs: list[tuple[Point, Point]]) -> list[str]:
    notes = []
    if reference and other and time_sign(reference[0]) != time_sign(other[0]):
        notes.append("the sign conventions differ, so omega in one is compared with -omega in the other")
    if not pairs:
        cause = f"; {notes[0]}" if notes else ""
        raise InputError(
            f"the two have no point in common: the first has {_extent(reference)}, the second {_extent(other)}{cause}. "
            "Run both at the same frequencies and wavenumbers"
        )
    if len(pairs) < max(len(reference), len(other)):
        notes.append(f"of {len(reference)} and {len(other)} points, only the {len(pairs)} in common are compared")
    if any(not np.isclose(first.discount, second.discount, 1e-9, 0) for first, second in pairs):
        notes.append("the discounts differ")
    for side in _SIDES:
        if _differ(reference._spaces.weights[side], other._spaces.weights[side]):
            notes.append("the weights differ; similarities are in the norms of the first")
    return notes


def _extent(results: Collection) -> str:
    if not results:
        return "no points"
    ranges = {name: getattr(results, name) for name in ("omega", *["kx"] * bool(results.kx.any()), "kz")}
    return ", ".join(f"{name} {values.min():g} to {values.max():g}" for name, values in ranges.items())


def _differ(first: Weight, second: Weight) -> bool:
    sizes = {weight.shape[0] for weight in (first, second) if weight is not None}
    if len(sizes) != 1:
        return False  # two identities, or modes that cannot be compared anyway
    probe = [1 + np.random.default_rng(0).integers(0, 255, sizes.pop(), np.uint8)]  # a 16th of a mode's memory
    step = rows_per_piece(len(probe[0]), first, second)
    pairs = zip(weighted_pieces(first, probe, step), weighted_pieces(second, probe, step), strict=True)
    return not all(np.allclose(one, other, 1e-6, 0) for (_, one), (_, other) in pairs)


def _same_grid(reference: Collection, other: Collection) -> bool:
    first, second = reference.domain, other.domain
    if first is None or second is None:
        return True
    if first.is_volume != second.is_volume or not np.array_equal(first.node, second.node):
        return False
    return all(np.allclose(a, b) for a, b in zip(first.coordinates, second.coordinates, strict=False))


def _modes(first: Point, second: Point, side: str, notes: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        modes = first._stored(side), second._stored(side)
    except ModesLeftOutError:
        notes.append("modes that a run left out cannot be compared")
        return None
    if modes[0].shape[1] != modes[1].shape[1]:
        notes.append(f"the {side} modes have {modes[0].shape[1]} and {modes[1].shape[1]} entries: not compared")
        return None
    return modes


def _clusters(reference: np.ndarray, other: np.ndarray, gap: float) -> list[slice]:
    """The last cluster takes in the further modes that only one analysis has, if their gains belong to it."""
    count = min(len(reference), len(other))
    close = np.concatenate([gains[1:] >= (1 - gap) * gains[:-1] for gains in (reference, other[len(reference) - 1 :])])
    bounds = [0, *(np.flatnonzero(~close) + 1), len(close) + 1]
    return [slice(start, stop) for start, stop in pairwise(bounds) if start < count]


def _cosine(products: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The cosine of the largest principal angle between two sets of modes (Björck and Golub 1973).

    `products` are the inner products of all the modes, among which the sets have these numbers.
    """
    try:
        left, right = (np.linalg.inv(np.linalg.cholesky(products[np.ix_(own, own)])) for own in (first, second))
        between = left @ products[np.ix_(first, second)] @ right.conj().T
        return min(1.0, np.linalg.svd(between, compute_uv=False).min())
    except np.linalg.LinAlgError:  # the modes of a zero gain may have no norm
        return np.nan
