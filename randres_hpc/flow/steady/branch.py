"""The record of how a steady flow was reached and of the bifurcations on the way, and the warnings that follow."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

# Distances to a singular Jacobian, as a relative change of the viscosity.
_NEAR = 0.15  # within which other flows are warned of
CLEAR = 0.25  # beyond which another grid is taken to have the same branch
_OTHERS = "Start from another with flow.file and flow.solve = true"
_OF_ARCLENGTH = ("along", "folds", "branch_points", "switched_at")


@dataclass(frozen=True)
class Branch:
    """`origin` is how the flow was reached: from low Reynolds numbers, from the user's guess, or in pseudo-time.

    `crossed` has the Reynolds numbers of the branch points passed. `distance` is the closest approach to any other, at
    the Reynolds number `closest`. `left_at` is where pseudo-time took over. `is_doubtful` says that a flow reached
    without continuation has a singular Jacobian at some greater viscosity.

    From there, pseudo-arclength continuation `along` a parameter may have gone round `folds`, straight through
    `branch_points`, and onto another branch where it `switched_at` one.
    """

    origin: Literal["continuation", "guess", "pseudo-time"] = "continuation"
    crossed: tuple[float, ...] = ()
    distance: float = 1.0
    closest: float = 0.0
    left_at: float = 0.0
    is_doubtful: bool = False
    along: str = "Re"
    folds: tuple[float, ...] = ()
    branch_points: tuple[float, ...] = ()
    switched_at: float | None = None

    @property
    def singular_points(self) -> tuple[float, ...]:
        """The values of the parameter at which pseudo-arclength continuation met a singular Jacobian."""
        return (*self.folds, *self.branch_points, *(() if self.switched_at is None else (self.switched_at,)))

    @property
    def stored(self) -> dict[str, Any]:
        """Its entries in a file. Without singular points, they are those that older releases know."""
        return {name: own for name, own in asdict(self).items() if self.singular_points or name not in _OF_ARCLENGTH}

    @property
    def is_clear(self) -> bool:
        """Whether continuation from low Reynolds numbers reached it, far from any branch point."""
        return self.origin == "continuation" and not (self.crossed or self.singular_points) and self.distance > CLEAR

    def warnings(self) -> list[str]:
        warnings = []
        if self.folds:
            warnings.append(
                f"the branch of steady flows turns back at {self.along} = {_listed(self.folds, 7)}, at a fold, and was "
                "followed round. Near a fold there are several steady flows: continuation.folds chooses among them"
            )
        if self.branch_points:
            warnings.append(
                f"other steady flows branch off at {self.along} = {_listed(self.branch_points)}, where the stability "
                "of the base flow changes. It keeps to its own branch; continuation.pitchfork = 1 leaves at the first"
            )
        if self.crossed and self.switched_at is None:
            warnings.append(
                f"other steady flows branch off at Re = {_listed(self.crossed)}, as where a symmetry breaks. The base "
                "flow keeps to its own branch, which is unstable beyond there, so a real flow would be another. Take "
                "that with --set continuation.pitchfork=1, or give the geometry its real imperfection"
            )
        elif self.distance < _NEAR and not (self.left_at or self.singular_points):
            warnings.append(
                f"the base flow comes close to a branch point near Re = {self.closest:.3g}, so other steady flows are "
                "near, and a small change of the case or the grid may change it much. It is the one that is "
                f"continuous from low Reynolds numbers. {_OTHERS}"
            )
        if self.left_at:
            warnings.append(
                f"the branch of steady flows that is continuous from low Reynolds numbers ends at Re = "
                f"{self.left_at:.4g}, at a fold or where the grid is too coarse. The base flow was reached from there "
                "in pseudo-time, and there may be others: check it with a larger grid.refine"
            )
        if self.is_doubtful:
            warnings.append(
                "the base flow was not followed from low Reynolds numbers, and seems to lie beyond a branch point: "
                "it is likely to be unstable, with other steady flows near. `randres eigs --near 0 0` tells"
            )
        return warnings


def _listed(values: tuple[float, ...], digits: int = 4) -> str:
    return " and ".join(f"{value:.{digits}g}" for value in values)
