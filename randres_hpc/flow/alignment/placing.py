"""A user's modes as states of the case, and the unknowns at which they can be compared."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.alignment.reading import UserModes, read_coordinates
from randres_hpc.flow.alignment.shapes import arranged, points_of
from randres_hpc.flow.alignment.transfer import Target, interpolation, matched_variables
from randres_hpc.flow.mean.naming.matching import listed
from randres_hpc.reporter import Reporter, counted
from randres_hpc.results.model.collection import Collection, peak
from randres_hpc.results.storage.weights import inner_products


class PlacedModes:
    """`is_shared` marks the unknowns that the user's modes have and the response measures."""

    def __init__(
        self,
        results: Collection,
        user: UserModes,
        frequencies: int,
        coordinates: Sequence[Any] | None,
        names: Sequence[str] | None,
        report: Reporter,
    ) -> None:
        responses = peak(results).response
        self._user, self._size = user, responses.shape[1]
        self._frequencies = 1 if user.is_pyspod else frequencies
        names = [names] if isinstance(names, str) else list(names or user.names or ())
        self._count = len(names) or None
        given = user.coordinates if coordinates is None else read_coordinates(coordinates)
        first = user.load(0)[0]
        target = Target.of(results, self._size, results[0].kx)
        if target is None or (given is None and not names and self._size in first.shape):
            target, given, names = _unknowns_as_points(self._size, given, first.shape, report), None, ["state"]
            self._count = 1
        elif given is None:
            report.warn("the modes state no points, and are taken to lie on the case's own")
        points = target.points if given is None else points_of(given, first.shape, report)
        self._shape = points.shape[:-1]
        sample = self._values(0, report)
        names = names or _usual_names(sample.shape[1], target.variables, report)
        report(f"{counted(len(sample), 'mode')} at each frequency, on {counted(sample.shape[2], 'point')}")

        matches = _measured(results, responses, target, matched_variables(names, target.variables, report), report)
        report("compared: " + ", ".join(f"'{names[own]}' with {target.variables[to]}" for own, to in matches.items()))
        if len(matches) > 1 and {target.variables[place] for place in matches.values()} - set("uvw"):
            report("the variables must be in the case's units, but for a common factor")
        self._variables = list(matches)
        amplitude = np.linalg.norm(sample[0, self._variables], axis=0)
        self._is_known = np.isfinite(amplitude)
        if not self._is_known.any():
            raise InputError("the first mode has no finite value: save the modes again")
        places = target.points.reshape(-1, target.points.shape[-1])
        is_covered, self._interpolated = interpolation(points, np.where(self._is_known, amplitude, np.nan), places)
        self._unknown, self._phases = target.unknown[list(matches.values())][:, is_covered], target.phases[is_covered]
        # Outside the response's region its modes are zero. An index of −1 finds the zero that is appended.
        is_measured = np.append(responses.any(axis=0), False)[target.unknown].any(axis=0)[is_covered]
        self._is_used = (self._unknown >= 0) & is_measured
        self.is_shared = np.zeros(self._size, bool)
        self.is_shared[self._unknown[self._is_used]] = True
        if not self.is_shared.any():
            raise InputError("the modes' points lie outside the response's region: give them in the case's coordinates")
        report(f"they are compared at {is_measured.sum():,} of the case's {len(places):,} points")
        is_spanwise = np.array([target.variables[place] == "w" for place in matches.values()])
        self.spanwise = self._unknown[self._is_used & is_spanwise[:, None]]

    def states(self, number: int) -> np.ndarray:
        """[mode, unknown], at the frequency of this number."""
        values = self._values(number, Reporter())[:, self._variables]
        if not np.isfinite(values[..., self._is_known]).all():
            raise InputError("some modes lack values (NaN) where the first has them: mask all of them alike")
        fields = self._interpolated(values.reshape(-1, values.shape[2])).reshape(len(values), *self._unknown.shape)
        states = np.zeros((len(values), self._size), complex)
        states[:, self._unknown[self._is_used]] = (fields / self._phases)[:, self._is_used]
        return states

    def _values(self, number: int, report: Reporter) -> np.ndarray:
        """[mode, variable, point]"""
        arrays, is_pyspod = self._user.load(number), self._user.is_pyspod
        count = 1 if len(arrays) > 1 else self._count
        if is_pyspod and count is None and arrays[0].ndim > 2 and np.prod(arrays[0].shape[:-2]) == np.prod(self._shape):
            count = arrays[0].shape[-2]
        parts = [
            arranged(own, self._shape, count, self._frequencies, report)[0 if is_pyspod else number] for own in arrays
        ]
        if len({part.shape for part in parts}) > 1 or (len(parts) > 1 and len(parts) != self._count):
            raise InputError(f"the variables {listed(self._user.names or [])} need one shape, and one name each")
        return np.concatenate(parts, axis=1)


def _unknowns_as_points(size: int, given: Any, shape: tuple[int, ...], report: Reporter) -> Target:
    if not any(np.prod(shape[first:last]) == size for last in range(len(shape) + 1) for first in range(last)):
        raise InputError(
            f"the response has no grid to interpolate on, so each mode needs its {size:,} entries, and their shape is "
            f"{shape}. In Python, Results.on_coordinates gives a bare operator a grid"
        )
    report("the modes are taken entry by entry" + ", and their coordinates are not used" * (given is not None))
    return Target(["state"], np.arange(size, dtype=float)[:, None], np.arange(size)[None], np.ones(size))


def _usual_names(count: int, variables: list[str], report: Reporter) -> list[str]:
    velocity = [name for name in "uvw" if name in variables]
    if len(names := variables if count == len(variables) else velocity[:count]) < count:
        raise InputError(f"the modes have {count} variables: name them with --names, from {listed(variables)}")
    if len(variables) > 1:
        report.warn(f"the modes' variables have no names, and are taken to be {', '.join(names)}: --names gives them")
    return names


def _measured(
    results: Collection, responses: np.ndarray, target: Target, matches: dict[int, int], report: Reporter
) -> dict[int, int]:
    """Without the variables in which the response has no energy."""
    kept = {}
    for own, place in matches.items():
        part, unknown = np.zeros(responses.shape[1]), target.unknown[place][target.unknown[place] >= 0]
        part[unknown] = abs(responses[:, unknown]).max(axis=0)
        if inner_products(results._spaces.weights["response"], [part], [part]).real.item() > 0:
            kept[own] = place
    left = ", ".join(target.variables[place] for own, place in matches.items() if own not in kept)
    if not kept:
        raise InputError(
            f"the response's norm counts nothing in {left}: give other variables, or set response.variables"
        )
    if left:
        report(f"the response's norm counts nothing in {left}, which is left out")
    return kept
