"""Study 2: the leading gain and modes over the Strouhal number, by the full analysis, Algorithm 1 and Halko's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import ticker

from benchmarks.paper.drawing import legend_above, save, spread
from benchmarks.paper.laboratory import Laboratory
from benchmarks.paper.mode_sheet import draw_modes
from benchmarks.paper.plan import Plan, seeded
from benchmarks.paper.tables import floored, table, wavenumber
from benchmarks.paper.trials import Place, Trial, full
from randres_hpc.results.plots import style

ALGORITHM_1, HALKO = Trial(), Trial("halko")
_PICTURED = 4  # frequencies for each wavenumber


def trials(plan: Plan) -> Iterator[tuple[Place, Trial]]:
    return seeded(plan.everywhere(), [ALGORITHM_1, HALKO], plan.seeds)


def report(laboratory: Laboratory, plan: Plan, folder: Path) -> str:
    _draw_curves(laboratory, plan, folder / "gains.png")
    draw_modes(laboratory, list(_pictured(plan)), ALGORITHM_1, 0, plan.view, folder / "modes.png")
    places = plan.everywhere()
    quantities = {
        "error of σ₁": (ALGORITHM_1, "gain_error"),
        "Halko's": (HALKO, "gain_error"),
        "1 − cos, forcing": (ALGORITHM_1, "forcing_error"),
        "1 − cos, response": (ALGORITHM_1, "response_error"),
        "Halko's response": (HALKO, "response_error"),
        "residual": (ALGORITHM_1, "residual"),
    }
    medians = [np.median(laboratory.sweep(places, trial, plan.seeds, name), 1) for trial, name in quantities.values()]
    rows = [
        [wavenumber(place.kz), f"{place.strouhal:g}", f"{gain:.4g}", f"{gap:.3g}", *map(floored, errors)]
        for place, (gain,), gap, *errors in zip(
            places, laboratory.sweep(places, full(), 1, "gain"), laboratory.gaps(places), *medians, strict=True
        )
    ]
    return f"k = 10; medians of {plan.seeds} seeds.\n\n" + table(["k_z", "St", "σ₁", "σ₁/σ₂", *quantities], rows)


def _draw_curves(laboratory: Laboratory, plan: Plan, path: Path) -> None:
    count = len(plan.wavenumbers)
    figure, axes = style.new_figure(style.PAGE_WIDTH, 4.2 if count > 1 else 2.5, *((2, count) if count > 1 else (1, 2)))
    for kz, (gain, cosine) in zip(plan.wavenumbers, axes.T if count > 1 else axes, strict=True):
        places = plan.places(kz)
        strouhal = [place.strouhal for place in places]
        spread(gain, strouhal, laboratory.sweep(places, full(), 1, "gain"), 0, "full")
        for number, (label, trial) in enumerate({"Algorithm 1": ALGORITHM_1, "Halko": HALKO}.items(), 1):
            spread(gain, strouhal, laboratory.sweep(places, trial, plan.seeds, "gain"), number, label)
            errors = laboratory.sweep(places, trial, plan.seeds, "response_error")
            spread(cosine, strouhal, 1 - errors, number, label)
        errors = laboratory.sweep(places, ALGORITHM_1, plan.seeds, "forcing_error")
        spread(cosine, strouhal, 1 - errors, 3, "Algorithm 1, forcing")
        gain.set(yscale="log", xlabel="$St$", ylabel=r"$\sigma_1$")
        if np.divide(*gain.get_ylim()) > 0.05:  # too few powers of ten to label the axis
            gain.yaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
            gain.yaxis.set_minor_formatter(ticker.NullFormatter())
        cosine.set(ylim=(0, 1.04), xlabel="$St$", ylabel="cosine with the full mode")
        if count > 1:
            gain.set(title="$k_z = " + wavenumber(kz, r"\pi") + "$", xlabel="")
    legend_above(figure, gain, cosine)
    save(figure, path)


def _pictured(plan: Plan) -> Iterator[Place]:
    for kz in plan.wavenumbers:
        places = plan.places(kz)
        yield from (
            places[index] for index in np.unique(np.linspace(0, len(places) - 1, _PICTURED).round().astype(int))
        )
