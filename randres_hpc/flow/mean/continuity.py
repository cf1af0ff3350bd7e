"""Check a mean flow against the conservation of mass, which shows a velocity component with the wrong sign."""

import numpy as np

from randres_hpc.flow.mean.pieces import Piece
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.reporter import Reporter

# Mass is balanced over boxes of many triangles, inside which noise cancels. With fewer boxes, chance would decide.
_FEWEST_BOXES, _MOST_BOXES, _TRIANGLES_A_BOX = 25, 400, 24
_CURED = 0.4


def check_continuity(pieces: list[Piece], settings: MeanFlowSettings, axisymmetric: bool, report: Reporter) -> None:
    along, across, through = np.concatenate([_outflows(p, settings.rotate, axisymmetric) for p in pieces], axis=1)
    as_given, reversed_v = abs(along + across).sum(), abs(along - across).sum()
    if along.size >= _FEWEST_BOXES and reversed_v < _CURED * as_given and as_given > 1e-6 * through.sum():
        cure = (
            f"check mean.flip, which is {list(settings.flip)}"
            if settings.flip
            else 'set mean.flip = ["v"], or ["y"] if it is y that points the wrong way, as down an image'
        )
        report.warn(
            f"mean flow: it breaks continuity, and reversing v would remove {1 - reversed_v / as_given:.0%} of the"
            f" error: {cure}"
        )


def _outflows(piece: Piece, rotate: float, axisymmetric: bool) -> np.ndarray:
    """For each box: the net mass that u and that v carry out of it, in the file's axes, and the gross flow."""
    back = np.exp(-1j * np.radians(rotate))
    points = piece.patch.points * back
    triangles = piece.patch.triangles
    flux = piece.state[0] * (piece.state[1] + 1j * piece.state[2]) * back
    if axisymmetric:
        flux = flux * points.imag
    corners = points[triangles]
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    along = -(flux.real[triangles] * opposite.imag).sum(axis=1)
    across = (flux.imag[triangles] * opposite.real).sum(axis=1)
    box = _boxes(corners.mean(axis=1))
    return np.array([np.bincount(box, part) for part in (along, across, abs(flux[triangles] * opposite).sum(axis=1))])


def _boxes(centres: np.ndarray) -> np.ndarray:
    """Strips in x, each cut in y, with equally many triangles."""
    side = int(np.clip(centres.size / _TRIANGLES_A_BOX, _FEWEST_BOXES, _MOST_BOXES) ** 0.5)
    rank = np.arange(centres.size)
    strip, box = np.empty_like(rank), np.empty_like(rank)
    strip[np.argsort(centres.real)] = rank * side // rank.size
    box[np.lexsort((centres.imag, strip))] = rank * side**2 // rank.size
    return box
