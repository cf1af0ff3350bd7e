"""The grid on which a mode is drawn, from a flow's domain or from the user's coordinates."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from randres_hpc.domain import Domain, ModeLayout


@dataclass(frozen=True, eq=False)
class ModeGrid:
    """A structured grid (2-D `x` and `y`), a mesh with `triangles`, scattered grid points, or a line (no `y`)."""

    variables: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray | None
    unknown: np.ndarray  # (variable, *x.shape): the entry of a mode, or -1 where there is none
    walls: tuple[np.ndarray, ...] = ()
    base_flow: dict[str, np.ndarray] = field(default_factory=dict)
    labels: tuple[str, ...] = ("x", "y")
    triangles: np.ndarray | None = None  # on a boundary, its segments or its single points
    pieces: tuple[tuple[str, np.ndarray], ...] = ()  # if it is a boundary: each piece's name and grid points
    phases: np.ndarray | float = 1.0  # of a Bloch wave at each grid point, over its entry

    @classmethod
    def of_domain(cls, domain: Domain, size: int | None = None, role: str = "", kx: float = 0.0) -> "ModeGrid | None":
        """None if a mode of this size is not a state of the domain. The `role` may be "forcing" or "response"."""
        assert not domain.is_volume
        count = len(domain.variables)
        node = domain.node.astype(np.int64)
        if size is not None and (size % count or size // count <= node.max()):
            return None
        layout = domain.layouts.get(role) or ModeLayout({name: place for place, name in enumerate(domain.variables)})
        unknown = np.array([np.where(node >= 0, node * count + place, -1) for place in layout.places.values()])
        labels = ("x", "r" if domain.axisymmetric else "y")
        variables, walls, base_flow = tuple(layout.places), domain.walls, domain.base_flow
        if domain.is_line and domain.y is not None:
            grid = cls(variables, domain.y, None, unknown, (), base_flow, labels[1:])
        else:
            grid = cls(variables, domain.x, domain.y, unknown, walls, base_flow, labels, domain.triangles)
        grid = replace(grid, phases=domain.seam_phases(kx))
        return grid._along(layout.pieces) if layout.pieces else grid

    def _along(self, pieces: tuple[tuple[str, np.ndarray], ...]) -> "ModeGrid":
        """The part of this grid that lies on these pieces of its boundary."""
        chosen = np.concatenate([points for _, points in pieces])
        runs = np.split(np.arange(len(chosen)), np.cumsum([len(points) for _, points in pieces])[:-1])
        segments = np.concatenate([np.column_stack([run[:-1], run[1:]]) for run in runs])
        return replace(
            self,
            x=self.x.ravel()[chosen],
            y=None if self.y is None else self.y.ravel()[chosen],
            unknown=self.unknown.reshape(len(self.variables), -1)[:, chosen],
            base_flow={name: values.ravel()[chosen] for name, values in self.base_flow.items()},
            triangles=segments if len(segments) else np.arange(len(chosen))[:, None],
            pieces=tuple((name, run) for (name, _), run in zip(pieces, runs, strict=True)),
            phases=np.broadcast_to(self.phases, self.x.shape).ravel()[chosen],
        )

    def by_harmonic(self, count: int, size: int) -> "ModeGrid":
        """For modes of `count` harmonics with `size` entries each, whose variables are named like u_m-1."""
        names = tuple(f"{name}_m{place - count // 2}" for place in range(count) for name in self.variables)
        unknown = [np.where(self.unknown >= 0, self.unknown + place * size, -1) for place in range(count)]
        return replace(self, variables=names, unknown=np.concatenate(unknown))

    @property
    def is_scattered(self) -> bool:
        return self.y is not None and self.x.ndim == 1 and self.triangles is None

    @cached_property
    def positions(self) -> np.ndarray:
        """[grid point, (x, y)], with y = 0 on a line."""
        return np.column_stack([self.x.ravel(), np.zeros(self.x.size) if self.y is None else self.y.ravel()])

    @cached_property
    def present(self) -> np.ndarray:
        """Which grid points are not in a solid."""
        return (self.unknown >= 0).any(axis=0).ravel()

    @cached_property
    def cells(self) -> np.ndarray:
        """[cell, corner]: the segments, triangles or quadrilaterals outside solids, by their grid points."""
        if self.triangles is not None:
            cells = self.triangles
        elif self.y is None:
            order = np.argsort(self.x)
            cells = np.column_stack([order[:-1], order[1:]])
        elif self.is_scattered:
            cells = delaunay(self.positions)
        else:
            index = np.arange(self.x.size).reshape(self.x.shape)
            cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
        return cells[self.present[cells].all(axis=1)]

    def values(self, state: np.ndarray, variable: str) -> np.ndarray:
        """One variable in the shape of the grid, NaN where it does not exist."""
        unknown = self.unknown[self.variables.index(variable)]
        values = state[unknown] * self.phases
        return np.where(unknown >= 0, values, np.nan * (1 + 1j if np.iscomplexobj(values) else 1))


def delaunay(points: np.ndarray) -> np.ndarray:
    from matplotlib.tri import Triangulation  # a computation should not wait for Matplotlib

    return Triangulation(*points.T).triangles


def edges_of(cells: np.ndarray) -> np.ndarray:
    """[cell, edge]: one number for each pair of grid points, the same from both of the cells beside it."""
    following = np.roll(cells, -1, axis=1)
    return np.minimum(cells, following).astype(np.int64) << 32 | np.maximum(cells, following)


def ends_of(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two grid points of each edge."""
    return np.divmod(edges, 1 << 32)
