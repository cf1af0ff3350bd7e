"""The [continuation] table of a case, and the route by which a steady flow is reached from another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from randres_hpc.settings.schema import REQUIRED, setting

REYNOLDS = "flow.reynolds"


@dataclass(frozen=True)
class ContinuationSettings:
    parameter: str = setting(REYNOLDS, "the key along which the steady flow is followed")
    start: float | None = setting(None, "its value at the first flow; for the Reynolds number, found if left out")
    pitchfork: Literal[-1, 0, 1] = setting(0, "the side on which to leave the first branch point; 0 goes straight on")
    folds: int = setting(0, "how many folds to go round before the flow is taken", minimum=0, maximum=20)


@dataclass(frozen=True)
class ContinuationCase:
    continuation: ContinuationSettings = setting(REQUIRED, "which of several steady flows is meant")


class Route(NamedTuple):
    """The steady flow at `key` = `value` is to be followed from that at `start`.

    `case_at` gives the FlowCase at any value, without this route. Unless the route `is_stated` by the user, it only
    saves work, and where it fails the flow is computed as usual.
    """

    key: str
    start: float | None
    value: float
    case_at: Callable[[float], Any] = float
    pitchfork: int = 0
    folds: int = 0
    is_stated: bool = False
    ends_at_fold: bool = False  # if so, the first fold raises FoldError
    stated: str = ""  # the user's choice of a branch, on this route or on the way to its start
