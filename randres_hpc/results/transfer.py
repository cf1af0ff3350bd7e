"""`Transfers`: the transfer functions and the response fields of `respond`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.answers import Answers
from randres_hpc.results.model.answers import StoredAnswer
from randres_hpc.results.queries import Names
from randres_hpc.settings.schema import nearest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 6


class Transfers(Answers):
    """The table of `transfer.csv`, and an item with the response fields at each frequency and wavenumber.

    results: those that hold the items, the grid and the norms.
    name: that of the analysis.
    """

    @property
    def actuators(self) -> list[str]:
        """Their names. Those of a bare operator are "1", "2" and so on."""
        return list(dict.fromkeys(row["actuator"] for row in self[0].rows))

    @property
    def sensors(self) -> list[str]:
        """Their names."""
        return list(dict.fromkeys(row["sensor"] for row in self[0].rows if row["sensor"]))

    @property
    def omegas(self) -> np.ndarray:
        """The frequency of each item."""
        return np.array([item.parameters["omega"] for item in self])

    @property
    def matrix(self) -> np.ndarray:
        """The complex H, as [item, sensor, actuator]."""
        values = [[complex(row["real"], row["imag"]) for row in item.rows if row["sensor"]] for item in self]
        return np.array(values, complex).reshape(len(self), len(self.sensors), len(self.actuators))

    def response(self, actuator: str | int | None = None, **parameters: float) -> np.ndarray:
        """The whole state S⁻¹B of one actuator, or the response C S⁻¹ B f to a given forcing.

        actuator: its name, or its number from 1. Default: the first.
        parameters: the value of each of `omega`, `kx` and `kz` that varies.
        """
        item = self.at(**parameters)
        if not item.counts:
            raise InputError("the response fields were left out: run again and keep them, with fewer actuators if many")
        return item.modes("state" if "state" in item.counts else "response")[_index(actuator, self.actuators)]

    def plot_bode(self, actuator: str | int | None = None, sensors: Names = None) -> "Figure":
        """The magnitude and the phase of H over frequency, or over the wavenumber if only that varies.

        actuator: its name, or its number from 1. Default: the first.
        sensors: their names. Default: the first six; for a given forcing with more, only its gain.
        """
        from randres_hpc.results.plots.bode import bode_plot

        chosen = [sensors] if isinstance(sensors, str) else sensors or self._usual_sensors()
        rows, column = [_index(name, self.sensors) for name in chosen], _index(actuator, self.actuators)
        curves = {self.sensors[row]: self.matrix[:, row, column] for row in rows}
        if self._gains(column) is None and not curves:
            raise InputError("there is no transfer function to draw: add [[sensors]] to the case")
        return bode_plot(self._results, self._items, self.actuators[column], curves, self._gains(column))

    def _usual_sensors(self) -> list[str]:
        return [] if len(self.sensors) > _MOST_DRAWN and self._gains(0) is not None else self.sensors[:_MOST_DRAWN]

    def _gains(self, column: int) -> np.ndarray | None:
        """‖y‖ / ‖f‖ of a given forcing at each item."""
        return np.array([item.rows[column]["gain"] for item in self]) if "gain" in self[0].rows[0] else None

    def _curves(self) -> Iterator[tuple[str, "Figure"]]:
        for column, name in enumerate(
            self.actuators[:_MOST_DRAWN] if self.sensors or self._gains(0) is not None else ()
        ):
            stem = "bode" if len(self.actuators) == 1 else f"bode_{name.replace(' ', '_')}"
            yield stem, self.plot_bode(column + 1)

    def _featured(self) -> list[StoredAnswer]:
        """The item of the largest response."""
        sizes = self._gains(0)
        if sizes is None:
            sizes = abs(self.matrix[:, :1, 0]).sum(axis=1)
        return [self[int(sizes.argmax())]]

    def _title(self, item: StoredAnswer, mode: int) -> list[str]:
        return [f"actuator {name}" for name in self.actuators[mode - 1 : mode] if "state" in item.counts]


def _index(wanted: str | int | None, names: list[str]) -> int:
    if wanted is None or wanted in names:
        return 0 if wanted is None else names.index(str(wanted))
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return wanted - 1
    raise InputError(f"there is no actuator or sensor {wanted!r}: {nearest(str(wanted), names[:20])}")
