"""Where the entries of a mode lie, whether a flow or the user says so."""

from dataclasses import dataclass, field

import numpy as np

from randres_hpc.domain import Domain


@dataclass(frozen=True, eq=False)
class ModeGrid:
    """A structured grid (2-D `x` and `y`), scattered points (1-D), or a line (no `y`)."""

    variables: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray | None
    unknown: np.ndarray  # (variable, *x.shape): the entry of a mode, or -1 where there is none
    walls: tuple[np.ndarray, ...] = ()
    base_flow: dict[str, np.ndarray] = field(default_factory=dict)
    labels: tuple[str, ...] = ("x", "y")

    @classmethod
    def of_domain(cls, domain: Domain, size: int | None = None) -> "ModeGrid | None":
        """None if a mode of this size is not a state of the domain."""
        count = len(domain.variables)
        node = domain.node.astype(np.int64)
        if size is not None and (size % count or size // count <= node.max()):
            return None
        unknown = np.array([np.where(node >= 0, node * count + variable, -1) for variable in range(count)])
        labels = ("x", "r" if domain.axisymmetric else "y")
        return cls(domain.variables, domain.x, domain.y, unknown, domain.walls, domain.base_flow, labels)

    def values(self, state: np.ndarray, variable: str) -> np.ndarray:
        """One variable in the shape of the grid, NaN where it does not exist."""
        unknown = self.unknown[self.variables.index(variable)]
        return np.where(unknown >= 0, state[unknown], np.nan * (1 + 1j if np.iscomplexobj(state) else 1))
