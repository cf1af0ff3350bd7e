"""Match a file's variables to the parts x, y, u, … that are the keys of [mean]. What is ambiguous is refused."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.naming.headers import Header
from randres_hpc.flow.mean.naming.version_1 import former_headers
from randres_hpc.flow.mean.naming.vocabulary import Unit
from randres_hpc.flow.mean.settings import ABSENT, MeanFlowSettings
from randres_hpc.reporter import Reporter
from randres_hpc.settings.schema import nearest

VELOCITIES = ("u", "v", "w")
MOMENTA = ("rho_u", "rho_v", "rho_w")
THERMODYNAMIC = ("density", "temperature", "pressure", "energy")
# The coordinate that should be constant over the data. It is no setting.
THIRD = "third"


@dataclass(frozen=True)
class Reading:
    """A file's variables as they have been matched, and the case for which they are read. The later steps share it."""

    arrays: dict[str, np.ndarray]  # of its first zone
    headers: dict[str, Header]
    names: dict[str, str]  # the file's name for each part that it has
    settings: MeanFlowSettings
    mach: float
    gamma: float
    axisymmetric: bool
    report: Reporter
    corrections: set[str]  # as those of a Zone

    @property
    def is_profile(self) -> bool:
        return "x" not in self.names

    @property
    def is_volume(self) -> bool:
        return "z" in self.names

    @property
    def units(self) -> dict[str, Unit]:
        """Of the parts that state one."""
        return {part: unit for part, name in self.names.items() if (unit := self.headers[name].unit)}


def find(wanted: str, headers: Mapping[str, Header], key: str, vectors_too: bool = False) -> str:
    """The variable that a user means, who may leave out its group, its unit and its letter case."""
    vectors = _vectors(headers)
    labels = {vector: vector for vector in vectors} | {name: header.label for name, header in headers.items()}
    folds: list[Callable[[str], str]] = [str, str.lower]
    spellings: list[Callable[[str], str]] = [str, labels.__getitem__, lambda name: _last_part(labels[name])]
    for names, fold, spelling in itertools.product((headers, vectors), folds, spellings):
        matches = [name for name in names if fold(spelling(name)) == fold(wanted)]
        if len(matches) > 1:
            raise InputError(f"{key} = '{wanted}' could be {listed(matches)}: write the one you mean in full")
        if matches and (vectors_too or names is headers):
            return matches[0]
        if matches:
            raise InputError(f"{key} = '{wanted}' is a vector: name one of {listed(vectors[matches[0]])}")
    # A hint names a vector whole, for the likeness of letters cannot tell which component is meant.
    whole = {name: vector for vector, parts in vectors.items() for name in parts if name.startswith(vector)}
    raise InputError(f"{key} = '{wanted}' is not in the file: {nearest(wanted, [whole.get(n, n) for n in headers])}")


def fields(names: Mapping[str, str]) -> dict[str, str]:
    """The matched names without the coordinates."""
    return {part: name for part, name in names.items() if part not in ("x", "y", "z", THIRD)}


def are_equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays agree to the digits that a text file keeps."""
    size = np.nan_to_num(abs(one)).max()
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-5 * size, equal_nan=True)


def listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:24]) + (" ..." if len(names) > 24 else "")


def match_names(
    arrays: Mapping[str, np.ndarray],
    headers: Mapping[str, Header],
    settings: MeanFlowSettings,
    axisymmetric: bool,
    is_volume: bool = False,
) -> dict[str, str]:
    """The file's name for each part that it has."""
    matcher = _Matcher(arrays, headers)
    matcher.take_given(settings)
    names = matcher.names
    axes = matcher.coordinates_of_volume() if is_volume else matcher.coordinates(axisymmetric)
    if not names.keys() & set(MOMENTA):
        matcher.components(VELOCITIES, "velocity", axes, axisymmetric)
    if not names.keys() & set(VELOCITIES):
        matcher.components(MOMENTA, "momentum", axes, axisymmetric)
    parts = MOMENTA if names.keys() & set(MOMENTA) else VELOCITIES
    if parts is MOMENTA and names.keys() & set(VELOCITIES):
        raise InputError("[mean] names both velocities and momenta: keep u, v, w or rho_u, rho_v, rho_w")
    for part in parts[: len(names.keys() & set("xyz"))]:
        if part not in names and getattr(settings, part) != ABSENT:
            if not axisymmetric and (polar := matcher.free("velocity", ["r", "theta"])):
                raise InputError(
                    f"{listed(polar)} is about an axis, but the case is planar: make the case axisymmetric, or set"
                    f" mean.{part} to the component along {'xyz'[parts.index(part)]}"
                )
            momentum = f" (mean.rho_{part} if it is a momentum)" * ("u" not in names and parts is VELOCITIES)
            raise matcher.missing(part, f'{momentum}, or to "{ABSENT}" if it is zero')
    for part in THERMODYNAMIC:
        if not {"density", "temperature"} <= names.keys() and (part != "energy" or "pressure" not in names):
            matcher.take(part, part, [""])
    if parts is VELOCITIES and settings.energy is None and "rho" not in names.get("energy", "").lower():
        names.pop("energy", None)  # away from momenta, "energy" is as often per unit mass
    return names


def volume_coordinates(
    arrays: Mapping[str, np.ndarray], headers: Mapping[str, Header], settings: MeanFlowSettings
) -> list[str]:
    """The names of x, y and z, if it has them and each takes more than two values, or `mean.z` is named."""
    matcher = _Matcher(arrays, headers)
    try:
        matcher.take_given(MeanFlowSettings(x=settings.x, y=settings.y, z=settings.z))
        matcher.coordinates_of_volume()
    except InputError:
        return []
    names = [matcher.names[part] for part in "xyz"]
    return names if min(_levels(arrays[name]) for name in names) > (1 if settings.z else 2) else []


class _Matcher:
    def __init__(self, arrays: Mapping[str, np.ndarray], headers: Mapping[str, Header]) -> None:
        self.arrays, self.headers = arrays, headers
        self.names: dict[str, str] = {}
        self.settled: set[str] = set()
        self.meanings = {name: (h.quantity, h.direction) for name, h in headers.items() if arrays[name].size > 1}
        bare = {self.meanings[name] for name in self.meanings if ":" not in name}
        for name in [name for name in self.meanings if f"{name}:0" in arrays]:
            # With a short axis, U is a vector unless there is a V, when both are fields on a narrow grid.
            scalar = (self.meanings[name][0], "v") in bare or (self.meanings[name][0], "y") in bare
            for hidden in [n for n in self.meanings if n.startswith(f"{name}:")] if scalar else []:
                del self.meanings[hidden]
            if not scalar and self.meanings[name][0] not in THERMODYNAMIC:
                del self.meanings[name]

    def take_given(self, settings: MeanFlowSettings) -> None:
        """The names in [mean]. A vector that is named for u, v or w is the velocity."""
        vectors = _vectors(self.headers)
        for part in ("velocity", "x", "y", "z", *VELOCITIES, *MOMENTA, *THERMODYNAMIC):
            wanted = getattr(settings, part)
            moves = part in ("velocity", *VELOCITIES)
            if wanted is None:
                continue
            if wanted != ABSENT:
                name = find(wanted, self.headers, f"mean.{part}", vectors_too=moves)
                # A field on a narrow grid has slices too, but then u and v are named apart.
                is_field = name in self.meanings or (name in self.arrays and {settings.u, settings.v} - {None, wanted})
                if part == "velocity" or (moves and name in vectors and not is_field):
                    self._take_vector(part, name, vectors)
                    continue
                if other := next((other for other in self.names if self.names[other] == name), None):
                    raise InputError(f"mean.{other} and mean.{part} both name '{name}': change one")
                self.names[part] = name
            self.settled.add(part)

    def _take_vector(self, part: str, name: str, vectors: dict[str, list[str]]) -> None:
        if name not in vectors:
            choice = f"choose from {listed(list(vectors))}" if vectors else "the file has none"
            raise InputError(f"mean.{part} = '{name}' is no vector: {choice}, or set mean.u and mean.v instead")
        self.meanings = {n: means for n, means in self.meanings.items() if means[0] not in ("velocity", "momentum")}
        self.meanings |= {n: ("velocity", self.headers[n].component) for n in vectors[name]}

    def free(self, quantity: str, directions: list[str]) -> list[str]:
        wanted = [(quantity, direction) for direction in directions]
        return [name for name, means in self.meanings.items() if means in wanted and name not in self.names.values()]

    def take(self, part: str, quantity: str, directions: list[str]) -> None:
        matches = [] if part in self.settled else self.free(quantity, directions)
        if len(matches) > 1 and quantity != "position":
            # The average, unless u is known not to be one: the components belong together.
            leader = next((self.headers[self.names[p]] for p in (*VELOCITIES, *MOMENTA) if p in self.names), None)
            statistic = leader.statistic if leader and part not in THERMODYNAMIC else "average"
            matches = [name for name in matches if self.headers[name].statistic == statistic] or matches
        if len(matches) > 1 and quantity == "position":  # in a planar case of Fluent, axial-coordinate is z
            matches = [name for name in matches if _levels(self.arrays[name]) > 1] or matches
        if len(matches) > 1 and quantity == "temperature":
            matches = [name for name in matches if name != "t"]  # the time
        if len(matches) > 1 and self._are_synonyms(matches):
            matches = matches[:1]
        if len(matches) > 1:
            former = former_headers(self.arrays)  # a case keeps the meaning that it had
            matches = [name for name in matches if former[name].quantity] or matches
        if len(matches) > 1:
            raise InputError(f"{listed(matches)} could each be {part}: set mean.{part} to the one you mean")
        if matches:
            self.names[part] = matches[0]

    def _are_synonyms(self, names: list[str]) -> bool:
        """Whether one thing has a Cartesian and a cylindrical name, as x-velocity and axial-velocity."""
        cylindrical = ["axial" in name.lower() or self.meanings[name][1] in ("r", "theta") for name in names]
        first = self.arrays[names[0]]
        return any(cylindrical) and all(are_equal(first, self.arrays[name]) for name in names[1:])

    def missing(self, part: str, alternative: str = "") -> InputError:
        present = listed([name for name, values in self.arrays.items() if values.size > 1]) or "no arrays"
        return InputError(
            f"no variable is known to be {part}: set mean.{part} to its name{alternative}. The file has {present}"
        )

    def coordinates(self, axisymmetric: bool) -> tuple[str, str]:
        """Match x and y, and return the file's own letters for the two axes."""
        levels = {a: max((_levels(self.arrays[n]) for n in self.free("position", [a])), default=0) for a in "xyzr"}
        varying = [axis for axis in "xyz" if levels[axis] > 1]
        if len(varying) == 3:  # one cell thick, as solvers for three dimensions store a plane
            varying.remove(min("zyx", key=lambda axis: levels[axis]))
        if "y" not in self.settled and levels["r"] > 1 and (axisymmetric or len(varying) + ("x" in self.names) < 2):
            if not axisymmetric:
                raise InputError("it has a radius, but the case is planar: make the case axisymmetric, or set mean.y")
            radii = [self.arrays[name] for name in self.free("position", ["r"])]
            beside = {self.meanings[name][1]: self.arrays[name] for name in self.free("position", varying)}
            twins = [axis for axis, values in beside.items() if are_equal(radii[0], values)]
            # With x, y and a radius that is y, the names of the Cartesian components still hold.
            varying = varying if twins == ["y"] else [axis for axis in varying if axis not in twins] + ["r"]
        unsettled = [part for part in "xy" if part not in self.settled]
        empty = [name for name in self.free("position", list("xyr")) if np.isnan(self.arrays[name]).all()]
        if empty and len(varying) < len(unsettled):
            raise InputError(f"{listed(empty)} holds no plain numbers: its cells are blank or NaN, or hold text too")
        if len(unsettled) == 2 and varying in (["y"], ["r"]):
            unsettled = ["y"]  # a profile, as the layout will check
        if unsettled and (len(varying) != len(unsettled) or varying == ["y", "z"]):
            profile = f' (to "{ABSENT}" for a profile over y)' * (unsettled[0] == "x" and not varying)
            raise self.missing(unsettled[0], profile + ", and mean.y too" * (len(unsettled) == 2))
        for part, axis in zip(unsettled, varying, strict=False):
            self.take(part, "position", [axis])
        if "y" not in self.names:
            raise self.missing("y")
        axes = self._axes()
        third = self.free("position", [axis for axis in "xyz" if axis not in axes])
        third = [name for name in third if not np.isnan(self.arrays[name]).all()]
        if "r" not in axes and len(third) == 1 and (unsettled or ":" in third[0]):
            self.names[THIRD] = third[0]
        return axes

    def coordinates_of_volume(self) -> tuple[str, str]:
        """Match x, y and z, and return the file's own letters for the first two axes."""
        given = {self.meanings.get(self.names[part], ("", ""))[1] for part in "xyz" if part in self.names}
        unsettled = [part for part in "xyz" if part not in self.settled]
        spare = [axis for axis in "xyz" if axis not in given and axis not in unsettled]
        for part in unsettled:
            self.take(part, "position", spare if part in given else [part])
        if lacking := [part for part in "xyz" if part not in self.names]:
            raise self.missing(lacking[0])
        return self._axes()

    def _axes(self) -> tuple[str, str]:
        x, y = (self.meanings.get(self.names.get(part, ""), ("", "")) for part in "xy")
        return x[1] if x[0] == "position" else "x", y[1] if y[0] == "position" else "y"

    def components(self, parts: tuple[str, str, str], quantity: str, axes: tuple[str, str], axisymmetric: bool) -> None:
        """Names that carry an axis follow the coordinates. Bare u, v, w are trusted only with (x, y) or (x, r).

        In a planar case, radial and tangential components lie in the plane, and an axial one may be normal to it.
        """
        letters = {p: self.meanings.get(self.names[p], ("", ""))[1] for p in parts if p in self.names}
        usual = axes in (("x", "y"), ("x", "r")) and all(d == p[-1] or d not in VELOCITIES for p, d in letters.items())
        directions = [[axes[0]], [axes[1]], [axis for axis in "xyz" if axis not in axes and "r" not in axes]]
        if axisymmetric:
            directions = [[*along, polar] for along, polar in zip(directions, ("axial", "r", "theta"), strict=True)]
        elif not self.free(quantity, [axes[0], "u"]):
            directions[0].append("axial")
        for part, along in zip(parts, directions, strict=True):
            bare = [part[-1]] if usual else list(VELOCITIES) if part == parts[2] else []
            if part == parts[2] and not usual and not self.settled.union(self.names) >= set(parts[:2]):
                if candidates := self.free(quantity, bare):
                    raise InputError(
                        f"with the coordinates ({axes[0]}, {axes[1]}), codes differ on which way"
                        f" {listed(candidates)} point: set mean.{parts[0]} (along {axes[0]}) and mean.{parts[1]}"
                        f" (along {axes[1]})"
                    )
                return
            self.take(part, quantity, along + bare)


def _vectors(headers: Mapping[str, Header]) -> dict[str, list[str]]:
    """The names of each vector's components."""
    found: dict[str, list[str]] = {}
    for name, header in headers.items():
        found.setdefault(header.vector, []).append(name)
    return {vector: names for vector, names in found.items() if vector and len(names) > 1}


def axis_of(header: Header) -> str:
    """Its direction, with u, v and w as x, y and z."""
    return {"u": "x", "v": "y", "w": "z"}.get(header.direction, header.direction)


def _last_part(label: str) -> str:
    return label.replace("/", ".").rpartition(".")[2]


def _levels(values: np.ndarray) -> int:
    """1 for a constant coordinate, 2 for one with two values, 3 for any other."""
    finite = values[np.isfinite(values)].real.astype(float)
    if not finite.size or np.ptp(finite) <= 1e-6 * abs(finite).max() or abs(finite).max() < 1e-12:
        return 1
    return 2 if np.minimum(finite - finite.min(), finite.max() - finite).max() <= 1e-4 * np.ptp(finite) else 3
