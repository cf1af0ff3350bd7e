"""The alignment |⟨ψ, u⟩| / ‖ψ‖ ‖u‖ of a user's modes ψ with the response modes u (Towne, Schmidt and Colonius 2018).

The inner product is the response's, over the points and variables that both have.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.alignment.placing import PlacedModes
from randres_hpc.flow.alignment.reading import read_user_modes
from randres_hpc.reporter import Reporter
from randres_hpc.results.alignment import ROW
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.point import Point, time_sign
from randres_hpc.results.storage.weights import inner_products
from randres_hpc.settings.values import parse_values

_SIGNS = {"minus": -1, "plus": 1}
_NEAR, _SAME = 0.05, 0.005  # relative gaps: frequencies are paired within the first, and warned of beyond the second
_LITTLE = 0.5  # of the leading response mode's energy


class _Reading(NamedTuple):
    """One way to understand the user's modes."""

    convention: str
    is_mirrored: bool  # whether a conjugate, which has −k_z, is reflected in z


class _Pair(NamedTuple):
    number: int  # of the user's frequency
    point: Point
    is_conjugated: bool


def alignment_table(
    results: Collection,
    source: Any,
    omega: Any,
    coordinates: Sequence[Any] | None,
    names: Sequence[str] | None,
    convention: str | None,
    report: Reporter,
) -> np.ndarray:
    """A row for each frequency that has a point of the results, each of its modes, and each response mode."""
    if not results:
        raise InputError("there are no response modes to compare with: compute them with randres run")
    if len({point.wavenumbers for point in results}) > 1:
        raise InputError("the results have several wavenumbers: choose those of your modes with --kx and --kz")
    if convention not in (None, *_SIGNS):
        raise InputError(f"the convention is '{convention}': choose minus or plus")
    settings = results[0].metadata.get("settings", {})
    user = read_user_modes(source, 2 * np.pi * settings.get("velocity", 1) / settings.get("length", 1), report)
    omega = _frequencies(results, omega, user.omega, user.is_pyspod, report)
    placed = PlacedModes(results, user, len(omega), coordinates, names, report)
    conventions = [convention] if convention else ["plus"] if user.is_pyspod else list(_SIGNS)
    mirrors = [False, True] if results[0].kz and placed.spanwise.size else [False]
    tables = {}
    for reading in (_Reading(word, mirror) for word in conventions for mirror in mirrors):
        pairs = list(_pairs(results, omega, _SIGNS[reading.convention]))
        if pairs and (not reading.is_mirrored or any(pair.is_conjugated for pair in pairs)):
            tables[reading] = np.concatenate([_rows(results, placed, pair, omega, reading) for pair in pairs])
    if not tables:
        raise InputError(
            f"no frequency is in common: the modes have omega = {_span(omega)}, and the results "
            f"{_span(results.omega)}. Check the unit of time, or repeat randres run at the modes' frequencies"
        )
    scores = {reading: _score(table) for reading, table in tables.items()}
    best = max(scores, key=scores.__getitem__)
    _report_signs(best, scores, bool(tables[best]["conjugated"].any()), results[0], report)
    _report_pairs(tables[best], omega, report)
    return tables[best]


def _frequencies(
    results: Collection, given: Any, stored: np.ndarray | None, is_pyspod: bool, report: Reporter
) -> np.ndarray:
    if given is not None:
        try:
            stored, count = np.concatenate([parse_values(own) for own in np.ravel(given).tolist()]), np.size(stored)
        except ValueError as error:
            raise InputError(f"omega: {error}") from None
        if is_pyspod and len(stored) != count:
            raise InputError(f"--omega has {len(stored)} values, and PySPOD stored {count}: give one for each")
    if stored is None and len(results) == 1:
        report.warn(f"the modes state no frequency, and are taken to be at the only one, {results[0].omega:g}")
        return results.omega
    if stored is None or not stored.size or not np.isfinite(stored).all():
        raise InputError("the modes state no finite frequency: give it with --omega, or store an array named omega")
    return stored


def _pairs(results: Collection, omega: np.ndarray, sign: int) -> Iterator[_Pair]:
    """Each frequency with its nearest point, unless another is nearer to that. A conjugate has the opposite one."""
    theirs, ours = sign * time_sign(results[0]) * omega, results.omega
    steps = np.diff(np.sort(omega))
    half_bin = steps[0] / 2 if len(steps) > 2 and np.ptp(steps) < 1e-6 * steps[0] else 0.0
    for number, own in enumerate(theirs):
        for factor in (1, -1):
            nearest = int(abs(ours - factor * own).argmin())
            gap, least = abs(ours[nearest] - factor * own), abs(ours[nearest] - factor * theirs).min()
            is_near = gap <= max(_NEAR * abs(own), half_bin) and ours[nearest] * factor * own >= 0
            if is_near and gap <= least + 1e-9 * abs(own):
                yield _Pair(number, results[nearest], factor < 0)
                break


def _rows(results: Collection, placed: PlacedModes, pair: _Pair, omega: np.ndarray, reading: _Reading) -> np.ndarray:
    whole, weight, point = pair.point.response, results._spaces.weights["response"], pair.point
    modes, responses = placed.states(pair.number), whole * placed.is_shared
    if pair.is_conjugated:
        modes = modes.conj()
        modes[:, placed.spanwise] *= -1 if reading.is_mirrored else 1
    both = [*responses, *modes]
    products, count = inner_products(weight, both, both), len(responses)
    energies = products.diagonal().real
    lengths = np.sqrt(np.where(energies > 0, energies, np.inf))
    cosines = products / lengths / lengths[:, None]
    table = np.zeros((len(modes), count), ROW)
    table["alignment"] = np.minimum(abs(cosines[count:, :count]), 1)
    for last in range(1, count + 1):  # cut to a part of the grid, the response modes are no longer orthogonal
        along, inverse = cosines[count:, :last], np.linalg.pinv(cosines[:last, :last], 1e-10, hermitian=True)
        table["captured"][:, last - 1] = np.einsum("mi,ij,mj->m", along, inverse, along.conj()).real.clip(0, 1)
    totals = inner_products(weight, [*whole], [*whole]).diagonal().real
    table["coverage"] = energies[:count] / np.where(totals > 0, totals, np.inf)
    table["mode"], table["response_mode"] = np.c_[1 : len(modes) + 1], np.arange(1, count + 1)
    table["omega"], table["kx"], table["kz"], table["gain"] = point.omega, point.kx, point.kz, point.gain
    table["given_omega"], table["conjugated"] = omega[pair.number], pair.is_conjugated
    return table.ravel()


def _score(table: np.ndarray) -> float:
    """The mean share of a leading mode's energy that all response modes capture."""
    return float(
        table["captured"][(table["mode"] == 1) & (table["response_mode"] == table["response_mode"].max())].mean()
    )


def _report_signs(
    best: _Reading, scores: dict[_Reading, float], is_conjugated: bool, point: Point, report: Reporter
) -> None:
    wave = f"the modes are taken to go as exp({'+' if best.convention == 'plus' else '-'}i omega t)"
    if others := [score for reading, score in scores.items() if reading.convention != best.convention]:
        report.warn(
            f"{wave}, since the response modes then capture {scores[best]:.1%} of them, and otherwise "
            f"{max(others):.1%}: --convention says which is true"
        )
    else:
        report(wave)
    if is_conjugated:
        turned = ". That reverses their wavenumbers" * any(point.wavenumbers)
        report(f"modes are conjugated to meet the results' frequencies, as those of a real signal may be{turned}")
    if best._replace(is_mirrored=not best.is_mirrored) in scores:
        report.warn(f"the conjugates are {'' if best.is_mirrored else 'not '}reflected in z, since they fit better so")


def _report_pairs(table: np.ndarray, omega: np.ndarray, report: Reporter) -> None:
    if left := int((~np.isin(omega, table["given_omega"])).sum()):
        report(
            f"{left} of the modes' {len(omega)} frequencies have no point of their own in the results, and are left out"
        )
    gaps: np.ndarray = abs(abs(table["omega"]) - abs(table["given_omega"]))
    if (gaps > _SAME * abs(table["given_omega"])).any():
        worst = table[gaps.argmax()]
        report.warn(
            f"the frequencies differ, as {worst['given_omega']:.6g} and the results' {worst['omega']:.6g}: repeat "
            "randres run at those of the modes"
        )
    if (least := table["coverage"][table["response_mode"] == 1].min()) < _LITTLE:
        report.warn(f"the modes' points and variables hold as little as {least:.1%} of the leading response's energy")


def _span(values: np.ndarray) -> str:
    return f"{values.min():g}" + f" to {values.max():g}" * (len(values) > 1)
