"""What a mesh's names and a case's conditions mean for its boundary, in a plane and in a volume alike."""

from collections.abc import Mapping
from typing import Protocol, Self, TypeVar

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.reporter import Reporter


class _Sided(Protocol):
    @property
    def twin(self) -> np.ndarray: ...
    def cut_open(self, sides: np.ndarray) -> Self: ...


Macro = TypeVar("Macro", bound=_Sided)


def needs_outlet(names: np.ndarray, conditions: Mapping[str, str]) -> bool:
    """Whether a stream enters a mesh that has no flat right side. The downstream part of "outer" then becomes one."""
    ways_in = [conditions.get(name, "farfield") for name in ("outer", "left") if name in names]
    return "right" not in names and ("right" in conditions or "farfield" in ways_in or "inlet" in ways_in)


def with_plates(macro: Macro, named: Mapping[str, np.ndarray], used: list[str], noun: str, report: Reporter) -> Macro:
    """Inner sides that the case gives a condition are a plate without thickness, whose two faces share only its rim."""
    inner = {name: part for name, sides in named.items() if len(part := sides[macro.twin[sides] >= 0])}
    plates = [name for name in inner if name in used]
    for name, sides in inner.items():
        role = "are cut open, as a plate with two sides" if name in plates else "have no condition, and play no part"
        report(f"mesh: the {len(sides) // 2:,} inner {noun} of '{name}' {role}")
    return macro.cut_open(np.concatenate([inner[name] for name in plates])) if plates else macro


def prevailing_names(
    boundary: np.ndarray, named: Mapping[str, np.ndarray], used: list[str], noun: str, report: Reporter
) -> np.ndarray:
    """Each side's name, or "". Of several, one that the case has `used` prevails, and then that with fewest sides."""
    ranked = sorted(named, key=lambda name: (name in used, -len(named[name]), name))
    chosen = np.full(len(boundary), -1)
    for rank, name in enumerate(ranked):
        has_name = np.isin(boundary, named[name])
        for other in (ranked[former] for former in np.unique(chosen[has_name]) if former >= 0):
            if other in used and np.array_equal(named[name], named[other]):
                raise InputError(f"'{name}' and '{other}' are the same {noun}: keep one of them in [boundary]")
            report(f"mesh: the {noun} that are both '{other}' and '{name}' count as '{name}'")
        chosen[has_name] = rank
    return np.array([*ranked, ""])[chosen]
