"""Choosing what part of a volume a picture shows, from a sample of its cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from randres_hpc.domain import CELL_FACES, Domain
from randres_hpc.results.model.volume import Cells, Field, extent, positions
from randres_hpc.results.plots import framing

_SAMPLED = 60_000  # cells
_LEFT_OUT = 0.002  # of the energy, beyond each face of the view
_NEARLY_ALL = 0.8  # of the mesh's length along an axis: a view as long as this takes in the rest
_DWARFING = 2.5  # a view this many times the size of a mode is too large for it
_PLACES = 101


@dataclass(frozen=True, eq=False)
class Sample:
    """Some cells or faces, each as likely as any other."""

    corners: np.ndarray  # [cell, 8], repeated where it has fewer
    low: np.ndarray  # [cell, axis]
    high: np.ndarray
    measure: np.ndarray  # the volume, or the area

    @classmethod
    def of(cls, domain: Domain, cells: Cells) -> "Sample":
        share, random = _SAMPLED / sum(map(len, cells.values())), np.random.default_rng(0)
        corners, measures = [], []
        for kind, own in cells.items():
            some = own if share >= 1 else own[np.sort(random.integers(len(own), size=round(share * len(own))))]
            corners.append(some[:, np.arange(8) % some.shape[1]])
            measures.append(measure(kind, positions(domain, some)))
        places = positions(domain, np.concatenate(corners))
        return cls(np.concatenate(corners), places.min(axis=1), places.max(axis=1), np.concatenate(measures))

    def size(self, field: Field) -> np.ndarray:
        """The root mean square of a field in each cell."""
        return np.sqrt((np.nan_to_num(abs(field(self.corners))) ** 2).mean(axis=1))

    def limit(self, field: Field) -> float:
        """That of its colour scale."""
        return framing.colour_limit(self.size(field), self.measure)

    def reaching(self, field: Field, level: float) -> np.ndarray:
        """The measure of each cell in which the real part reaches ± this level, and zero for the others."""
        return self.measure * (abs(field(self.corners).real).max(axis=1) > level)

    def energy(self, fields: Iterable[Field]) -> np.ndarray:
        return framing.visible_energy(map(self.size, fields), self.measure)


def measure(kind: str, corners: np.ndarray) -> np.ndarray:
    """The area of faces or, by the divergence theorem, the volume of cells with the corners [cell, corner, axis]."""
    faces = (corners - corners[:, :1])[:, CELL_FACES.get(kind, [(0, 1, 2, -1)])]
    areas = np.cross(faces[:, :, 2] - faces[:, :, 0], faces[:, :, 3] - faces[:, :, 1]) / 2
    if kind not in CELL_FACES:
        return np.linalg.norm(areas[:, 0], axis=1)
    return abs((faces.mean(axis=2) * areas).sum(axis=(1, 2))) / 3


def bodies(domain: Domain) -> dict[str, np.ndarray]:
    """The box [axis, (low, high)] of each wall that stands in the flow, with NaN along an axis that it spans."""
    whole, boxes = extent(domain), {}
    for name, faces in domain.wall_faces.items():
        points = positions(domain, np.unique(faces))
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])
        shares = np.ptp(box, axis=1) / np.ptp(whole, axis=1)
        is_side = (shares < 1e-9) & np.isclose(box[:, :1], whole).any(axis=1)
        if (shares > _NEARLY_ALL).sum() < 2 and not is_side.any():
            boxes[name] = np.where(shares[:, None] > _NEARLY_ALL, np.nan, box)
    return boxes


def has_body(domain: Domain) -> bool:
    return bool(bodies(domain))


def body_box(domain: Domain) -> np.ndarray:
    """The box around all the bodies; NaN if there is none."""
    return around([np.full((3, 2), np.nan), *bodies(domain).values()])


def frames(domain: Domain, modes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A view of the bodies with the box of each mode; one for all unless that dwarfs a mode."""
    whole, body = extent(domain), body_box(domain)
    boxes = [around([box, body]) for box in modes]
    union = around(boxes)
    if np.ptp(union, axis=1).max() < _DWARFING * min(np.ptp(box, axis=1).max() for box in boxes):
        boxes = [union] * len(boxes)
    return [widened(box, whole) for box in boxes]


def widened(box: np.ndarray, whole: np.ndarray, margin: float = 0.05) -> np.ndarray:
    """The box with a margin, as far as the mesh reaches."""
    room = margin * np.maximum(np.ptp(box, axis=1), 0.02 * np.ptp(whole, axis=1))
    box = np.clip(box + np.outer(room, [-1, 1]), whole[:, :1], whole[:, 1:])
    return np.where((np.ptp(box, axis=1) > _NEARLY_ALL * np.ptp(whole, axis=1))[:, None], whole, box)


def middle(domain: Domain) -> np.ndarray:
    """That of the body or else of the mesh. Of a body that a mirror plane halves, it lies in that plane."""
    whole, body = extent(domain), body_box(domain)
    centre = np.where(np.isnan(body), whole, body).mean(axis=1)
    for faces in domain.other_faces.values():
        points = positions(domain, np.unique(faces))
        is_flat = np.ptp(points, axis=0) < 1e-9 * np.ptp(whole, axis=1)
        centre = np.where(is_flat & np.isclose(body, points[0][:, None]).any(axis=1), points[0], centre)
    return np.array([rounded(place, size) for place, size in zip(centre, _sizes(whole, body), strict=True)])


def peak_place(sample: Sample, energies: Sequence[np.ndarray], axis: int) -> float:
    """Where to cut across an axis so that each of some fields, with these energies in the cells, is strong."""
    starts, stops = sample.low[:, axis], sample.high[:, axis]
    energies = [energy for energy in energies if energy.any()] or [sample.measure]
    low, high = holding(sample, np.sum([energy / energy.sum() for energy in energies], axis=0))[axis]
    places = np.linspace(low, high, _PLACES)
    is_cut = (starts <= places[:, None]) & (stops >= places[:, None])
    densities = np.array(energies) / np.maximum(stops - starts, (high - low) / _PLACES or 1.0)
    in_planes = np.array([densities[:, cut].sum(axis=1) for cut in is_cut])
    strength = np.sqrt(in_planes / in_planes.max(axis=0).clip(1e-300)).clip(0.01).prod(axis=1)
    smooth = np.convolve(strength, np.hanning(11), "same")
    is_peak = (smooth >= 0.8 * smooth.max()) & (np.diff(smooth, prepend=0) >= 0)
    peak = places[is_peak][-1]  # of several alike the last, so that forcing and response are cut on the same side
    return float(np.clip(rounded(peak, high - low), starts.min(), stops.max()))


def rounded(place: float, size: float) -> float:
    """To a hundredth of a size or so, for a title."""
    return round(float(place), 2 - int(np.floor(np.log10(size) + 0.3))) + 0.0 if size > 0 else float(place)


def _sizes(whole: np.ndarray, body: np.ndarray) -> np.ndarray:
    return np.ptp(np.where(np.isnan(body), whole, body), axis=1)


def holding(sample: Sample, energy: np.ndarray) -> np.ndarray:
    """The box that holds nearly all of this energy in the cells."""
    energy = energy if energy.any() else sample.measure
    ends = ((sample.low, _LEFT_OUT), (sample.high, 1 - _LEFT_OUT))
    return np.array([[framing.quantiles(at[:, axis], energy, [share])[0] for at, share in ends] for axis in range(3)])


def around(boxes: Sequence[np.ndarray]) -> np.ndarray:
    every = np.array(boxes)
    return np.column_stack([np.fmin.reduce(every[..., 0]), np.fmax.reduce(every[..., 1])])
