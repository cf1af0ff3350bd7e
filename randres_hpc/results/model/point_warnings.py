"""A point's warnings: text for the user, and a kind for the program, side by side in its metadata."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple


class WarningKind(StrEnum):
    """The values are stored, so they never change. A new kind needs only its line here."""

    UNSTABLE = "unstable"
    STABILITY_UNCHECKED = "stability-unchecked"
    FEWER_GAINS = "fewer-gains"
    ZERO_GAINS = "zero-gains"
    DOUBLE_FACTORS = "double-factors"
    OTHER_SOLVER = "other-solver"
    TRUNCATED = "truncated-harmonics"
    IN_SHOCK = "in-shock"
    OTHER = "other"  # such as a kind of a later release

    @classmethod
    def _missing_(cls, value: object) -> "WarningKind":
        return cls.OTHER


# How each text begins in files that store no kinds. Those files are written, so this table is closed.
_KIND_OF_BARE_TEXT = {
    "the flow is unstable": WarningKind.UNSTABLE,
    "stability cannot be checked": WarningKind.STABILITY_UNCHECKED,
    "the resolvent has only": WarningKind.FEWER_GAINS,
    "some gains cannot be told from zero": WarningKind.ZERO_GAINS,
    "the factors are in double precision": WarningKind.DOUBLE_FACTORS,
}


class PointWarning(NamedTuple):
    kind: WarningKind
    text: str

    @property
    def cause(self) -> tuple[WarningKind, str]:
        """Equal for warnings of which a user needs to see only one. Another count of gains is another cause."""
        return self.kind, self.text if self.kind in (WarningKind.FEWER_GAINS, WarningKind.OTHER) else ""


def as_metadata(warnings: Sequence[PointWarning]) -> dict[str, list[str]]:
    return {
        "warnings": [warning.text for warning in warnings],
        "warning_kinds": [warning.kind.value for warning in warnings],
    }


def read_warnings(metadata: Mapping[str, Any]) -> list[PointWarning]:
    texts, kinds = metadata.get("warnings") or (), metadata.get("warning_kinds") or ()
    if len(kinds) != len(texts):
        kinds = [_kind_of_bare_text(text) for text in texts]
    return [PointWarning(WarningKind(kind), text) for kind, text in zip(kinds, texts, strict=True)]


def _kind_of_bare_text(text: str) -> WarningKind:
    return next((kind for start, kind in _KIND_OF_BARE_TEXT.items() if text.startswith(start)), WarningKind.OTHER)
