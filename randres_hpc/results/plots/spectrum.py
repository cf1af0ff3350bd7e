"""Pictures of eigenvalues and eigenmodes."""

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.errors import InputError
from randres_hpc.results.model import low_rank
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.eigenmodes import eigenmode_fields
from randres_hpc.results.model.selection import spectrum_rows
from randres_hpc.results.model.spectrum import Spectrum, file_names, ranking
from randres_hpc.results.plots import style
from randres_hpc.results.plots.line_modes import has_waves, line_modes
from randres_hpc.results.plots.marks import add_legend, mark
from randres_hpc.results.plots.scales import WAVENUMBERS, Scaling, stated
from randres_hpc.results.plots.sheet import Column, Shown, chosen_variables, sheet, titled
from randres_hpc.results.plots.spatial import spatial_growth
from randres_hpc.results.plots.sweep import LARGE_RESIDUAL
from randres_hpc.results.storage.modes import ModesLeftOutError

_ROUNDING = 1e-10  # of the growth rate: a steady mode has a frequency below this


@style.styled()
def eigenvalues(results: Collection, axis: str | None) -> Figure:
    spectrum = required_spectrum(results)
    if spectrum.kind is not None:
        return spatial_growth(results, spectrum, axis, Scaling(), unconverged(spectrum))
    (axis, frequency), growth = style.eigenvalue_axis(results, spectrum, axis), spectrum.growth_rate
    figure, ((axes,),) = style.new_figure(style.COLUMN_WIDTH, 3.0)
    pairs = sorted(set(spectrum.wavenumbers))
    names = [name for name in WAVENUMBERS if getattr(spectrum, name).any()]
    if len(pairs) > 3:
        name = max(names, key=lambda name: len(np.unique(getattr(spectrum, name))))
        dots = axes.scatter(frequency, growth, np.clip(2000 / len(growth), 1, 12), getattr(spectrum, name), zorder=3)
        figure.colorbar(dots, ax=axes, label=style.symbol(results, name))
    else:
        for pair, colour, marker in zip(pairs, style.COLOURS, style.MARKERS, strict=False):
            label = ", ".join(stated(results, name, getattr(pair, name), Scaling()) for name in names) or None
            here = (spectrum.kx == pair.kx) & (spectrum.kz == pair.kz)
            axes.plot(frequency[here], growth[here], marker, color=colour, markersize=3.5, label=label, zorder=3)
    mark(axes, "not converged", frequency[unconverged(spectrum)], growth[unconverged(spectrum)])
    for number, discount in enumerate(sorted({point.discount for point in results} - {0})):
        axes.axhline(discount, color=style.COLOURS[3], linestyle="--", label=None if number else r"discount $\beta$")
    style.shade_growth(axes)
    axes.set(xlabel=style.symbol(results, axis), ylabel="growth rate")
    add_legend(figure, [axes])
    return figure


@style.styled()
def eigenmodes(results: Collection, mode: int, shown: Shown) -> Figure:
    spectrum = required_spectrum(results)
    index = eigenmode_index(spectrum, mode)
    title, pair = _title_parts(results, spectrum, index, Scaling(wall=shown.wall)), spectrum.wavenumbers[index]
    rows = (files := file_names(spectrum)) == files[index]
    spectrum, index = spectrum_rows(spectrum, rows), rows[:index].sum()  # so that one file of a map is read
    states = {role: modes[index] for role, modes in eigenmode_fields(results, spectrum).items()}
    if "direct" not in states:
        raise ModesLeftOutError("the run left the eigenmodes out; run `randres eigs` again and keep them")
    if results._volume is not None:
        from randres_hpc.results.plots.volume.modes import mode_sheet  # only a volume needs VTK

        titled_states = {f"{role} mode": state for role, state in states.items()}
        return mode_sheet(results, titled_states, pair.kx, style.title(title), shown)[0]
    if has_waves(results, shown, list(states)):
        omega = spectrum.omega[index] * (-1 if spectrum.metadata.get("convention") == "exp(+iwt)" else 1)
        return line_modes(results, {f"{role} mode": state for role, state in states.items()}, pair, omega, title, shown)
    direct = states["direct"]
    grid, weight = results._grid(len(direct), kx=spectrum.kx[index]), results.response_weight
    if weight is not None and weight.shape[0] != len(direct):
        weight = None
    shares = [{} if grid is None else low_rank.shares(grid, state, weight) for state in states.values()]
    columns = [
        Column(None, {f"{role} mode": state})
        if grid is None
        else Column(grid, dict(titled(grid, state, name, f"{role} mode") for name in names), weight)
        for (role, state), names in zip(states.items(), chosen_variables(shares, shown.variables, 2), strict=True)
    ]
    return sheet(columns, style.title(title), shown.view)[0]


def eigenmode_index(spectrum: Spectrum, mode: int) -> int:
    if not 1 <= mode <= len(spectrum.omega):
        raise InputError(f"there is no eigenmode {mode}: they count from 1, and there are {len(spectrum.omega)}")
    return int(ranking(spectrum)[mode - 1])


def _title_parts(results: Collection, spectrum: Spectrum, index: int, scaling: Scaling) -> list[str]:
    names = ["omega", *["phase_speed"] * bool(spectrum.kx[index])]
    names += [name for name in WAVENUMBERS if getattr(spectrum, name).any()]
    parts = [style.equation("growth rate", spectrum.growth_rate[index])]
    if spectrum.spatial_growth is not None and spectrum.kind is not None:
        parts = [str(spectrum.kind[index]), style.equation("spatial growth", spectrum.spatial_growth[index])]
    values = {name: getattr(spectrum, name)[index] for name in names}
    if abs(values["omega"]) < _ROUNDING * abs(spectrum.growth_rate[index]):
        values |= {name: 0.0 for name in names if name not in WAVENUMBERS}
    parts += [stated(results, name, value, scaling) for name, value in values.items()]
    if unconverged(spectrum)[index]:
        parts.append(f"not converged (residual {style.number(spectrum.residual[index], 2)})")
    return parts


def unconverged(spectrum: Spectrum) -> np.ndarray:
    return ~(spectrum.residual <= (spectrum.metadata.get("tolerance") or LARGE_RESIDUAL))


def required_spectrum(results: Collection) -> Spectrum:
    if results.spectrum is None:
        raise InputError("there are no eigenvalues: `randres eigs -o FOLDER` computes them")
    return results.spectrum
