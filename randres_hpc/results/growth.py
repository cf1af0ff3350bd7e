"""`Growth`: the results of an analysis of transient growth."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from randres_hpc.results.answers import Answers
from randres_hpc.results.model.answers import StoredAnswer
from randres_hpc.results.model.peak_time import Curve, located_peak
from randres_hpc.wavenumbers import Wavenumbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Growth(Answers):
    """The optimal transient growth, with an item for each time and wavenumber.

    The columns of growth.csv are arrays with an entry for each item and mode: `time`, `mode`, `gain`, `energy_gain`,
    `residual`, `kx`, `kz`, `time_error` and `slope`. An item's `modes("initial")` have unit norm, and its
    `modes("final")` are what they have become.

    results: those that hold the items, the grid and the norms.
    name: "growth".
    """

    _sought: tuple[Wavenumbers, ...] = ()  # those at which this run was asked for the peak

    @property
    def peak(self) -> dict[str, float]:
        """The row of the table with the largest G."""
        return self._featured()[0].rows[0]

    @property
    def warnings(self) -> list[str]:
        """What was asked for and is not met."""
        curves = {pair: self._curve(pair) for pair in self._sought}
        missed = {pair: own for pair, own in curves.items() if len(own.time) and not located_peak(own, self._tolerance)}
        return super().warnings + [_no_peak(curve, pair) for pair, curve in missed.items()]

    def plot(self) -> "Figure":
        """G over time. With many wavenumbers, also its largest value over them."""
        from randres_hpc.results.plots.transient_growth import growth_curves

        is_doubtful = np.array([bool(item.warnings) for item in self for _ in item.rows])
        return growth_curves(self._results, self.table, is_doubtful)

    @property
    def _tolerance(self) -> float:
        return float(self[0].identity["tol"])

    def _curve(self, pair: Wavenumbers) -> Curve:
        rows = [item.rows[0] for item in self if item.wavenumbers == pair and item.parameters["time"]]
        return Curve(*(np.array([row[name] for row in rows]) for name in ("time", "energy_gain", "slope")))

    def _curves(self) -> Iterator[tuple[str, "Figure"]]:
        yield "growth", self.plot()

    def _featured(self) -> list[StoredAnswer]:
        best = max(self, key=lambda item: item.rows[0]["energy_gain"])
        own, pair = self._curve(best.wavenumbers), best.wavenumbers
        time = located_peak(own, self._tolerance) if len(own.time) and best.parameters["time"] else None
        return [next((item for item in self if item.wavenumbers == pair and item.parameters["time"] == time), best)]

    def _title(self, item: StoredAnswer, mode: int) -> list[str]:
        from randres_hpc.results.plots.style import equation

        gains = [equation(f"$G_{{{mode}}}$", row["energy_gain"]) for row in item.rows if row["mode"] == mode]
        return gains + ["not converged"] * bool(item.warnings)


def _no_peak(curve: Curve, pair: Wavenumbers) -> str:
    best = int(curve.gain.argmax())
    if best == len(curve.time) - 1 and curve.slope[best] > 0:
        why = f"G still grows at time = {curve.time[best]:g}, so the flow may be unstable: see randres eigs"
    elif best == 0 and curve.slope[best] <= 0:
        why = f"G falls already at time = {curve.time[0]:g}, so there may be no growth"
    else:
        why = f"the search did not settle near time = {curve.time[best]:g}: try a smaller --tol"
    return f"no peak was located{pair.suffix.replace(',', ' at', 1)}: {why}"
