"""Study 6: kinds of test matrix, and power iterations, over the Strouhal number."""

from collections.abc import Iterator
from itertools import compress
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks.paper.drawing import ERROR_LABELS, save, spread
from benchmarks.paper.laboratory import ERRORS, Laboratory
from benchmarks.paper.plan import Plan, seeded
from benchmarks.paper.tables import FLOOR, floored, table, wavenumber
from benchmarks.paper.trials import Place, Trial
from randres_hpc.results.plots import style

_GAUSSIAN = {"Gaussian, k = 10": Trial()}
_PLAIN = {
    "orthonormal, k = 10": Trial(matrix="orthonormal"),
    "Rademacher, k = 10": Trial(matrix="rademacher"),
    "ultrasparse, k = 10": Trial(matrix="sparse"),
}
_PHYSICS = {"physics, k = 10": Trial(matrix="physics"), "physics, k = 2": Trial(width=2, matrix="physics")}
_ITERATED = {"1 power iteration": Trial(iterations=1), "2 power iterations": Trial(iterations=2)}
_NARROW = {"Gaussian, k = 2": Trial(width=2)}
_ROUGH_ABOVE = 100 * FLOOR  # elsewhere the Gaussian matrix leaves nothing to improve on
_CLEARLY = 0.99  # rounding must not count: the orthonormal matrix has the range of the Gaussian one


def trials(plan: Plan) -> Iterator[tuple[Place, Trial]]:
    return seeded(plan.everywhere(), _variants(plan).values(), plan.seeds)


def report(laboratory: Laboratory, plan: Plan, folder: Path) -> str:
    text = "\n".join(_report_at(kz, laboratory, plan, folder) for kz in plan.wavenumbers)
    return text if plan.has_shear else text + "\nThere is no physics-informed test matrix without --shear.\n"


def _report_at(kz: float, laboratory: Laboratory, plan: Plan, folder: Path) -> str:
    places, variants = plan.places(kz), _variants(plan)
    errors = {
        label: {name: np.maximum(laboratory.sweep(places, trial, plan.seeds, name), FLOOR) for name in ERRORS}
        for label, trial in variants.items()
    }
    _draw([place.strouhal for place in places], errors, folder / f"matrices-kz{wavenumber(kz, 'pi')}.png")
    gaussian = np.median(errors[next(iter(_GAUSSIAN))]["gain_error"], axis=1)
    rough = gaussian >= min(_ROUGH_ABOVE, gaussian.max())
    rows = []
    for label, trial in variants.items():
        columns = np.median([laboratory.outcome(place, trial).columns_solved for place in places])
        means = (floored(gmean(each[rough], axis=None)) for each in errors[label].values())
        better = np.count_nonzero(np.median(errors[label]["gain_error"][rough], axis=1) < _CLEARLY * gaussian[rough])
        wins = "" if label in _GAUSSIAN else f"{better} of {rough.sum()}"
        rows.append([label, f"{columns:.0f}", *means, floored(errors[label]["gain_error"].max()), wins])
    header = ["test matrix", "columns solved", "error of σ₁", "1 − cos, forcing", "1 − cos, response", "worst σ₁"]
    strouhal = ", ".join(f"{place.strouhal:g}" for place in compress(places, rough))
    text = f"k_z = {wavenumber(kz)}; geometric means over St = {strouhal} and {plan.seeds} seeds.\n\n"
    return text + table([*header, "beats Gaussian k = 10 at"], rows)


def _variants(plan: Plan) -> dict[str, Trial]:
    return _GAUSSIAN | _PLAIN | (_PHYSICS if plan.has_shear else {}) | _NARROW | _ITERATED


def _draw(strouhal: list[float], errors: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    figure, axes = style.new_figure(1.2 * style.PAGE_WIDTH, 5.6, 3, 3, sharex=True, sharey="row")
    for panels, group in zip(axes, (_PLAIN, _PHYSICS | _NARROW, _ITERATED), strict=True):
        for panel, name in zip(panels, ERRORS, strict=True):
            for number, label in enumerate(_GAUSSIAN | group):
                if label in errors:
                    spread(panel, strouhal, errors[label][name], number, label)
            panel.set_yscale("log")
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    for top, bottom, name in zip(axes[0], axes[-1], ERRORS, strict=True):
        top.set_title(ERROR_LABELS[name])
        bottom.set_xlabel("$St$")
    save(figure, path)
