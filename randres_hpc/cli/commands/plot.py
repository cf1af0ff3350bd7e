"""`randres plot`: pictures of a results folder."""

import argparse
import re
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from randres_hpc.cli import results_options
from randres_hpc.errors import InputError

if TYPE_CHECKING:
    from randres_hpc.results.model.point import Point
    from randres_hpc.results.results import Results

_KINDS = ("gains", "map", "modes", "overlap", "animation", "harmonics", "spectrum", "growth_rates", "eigenmodes",
          "sensitivity", "grid_error", "curves", "fields")  # fmt: skip
_FREQUENCIES, _WAVENUMBERS = ("omega", "strouhal", "phase_speed"), ("kx", "kz")
# The flags that only some kinds heed.
_HEEDED_BY = {
    "premultiplied": ("gains", "map", "modes"),
    "wavelengths": ("gains", "map", "growth_rates"),
    "wall_units": ("gains", "map", "growth_rates", "modes", "eigenmodes"),
    "plane": ("modes", "eigenmodes", "overlap", "sensitivity", "grid_error", "animation", "fields"),
    "level": ("modes", "eigenmodes", "overlap", "sensitivity", "grid_error", "fields"),
    "camera": ("modes", "eigenmodes", "overlap", "sensitivity", "grid_error", "fields"),
}
_ISO = "iso"
_OF_EIGENVALUES = ("spectrum", "growth_rates", "eigenmodes")
_OF_STATES = ("modes", "eigenmodes", "fields")
_MAPS = ("sensitivity", "grid_error")
_MOST_PEAKS = 4

Pictures = Iterator[tuple[str, Any]]
Scales = dict[str, bool]


class _View(argparse.Action):
    """Takes four or six numbers. argparse hands it the folder too, if that follows them."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        if len(values) in (5, 7) and namespace.folder is None:
            namespace.folder = Path(values.pop())
            next(action for action in parser._actions if action.dest == "folder").required = False
        try:
            namespace.view = [float(value) for value in values]
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        if len(values) not in (4, 6):
            raise argparse.ArgumentError(self, "expected 4 numbers, or 6 for a volume")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    results_options.add_arguments(parser, default_points="the peak of each gain curve")
    add = parser.add_argument
    add("--kind", nargs="+", choices=_KINDS, metavar="KIND",
        help=f"any of {', '.join(_KINDS)} (default: all that the folder allows but overlap and animation)")  # fmt: skip
    add("--mode", type=int, nargs="+", default=[1], metavar="N", help="which modes, from 1 (default: 1)")
    add("--variables", nargs="+", metavar="NAME", help="which to show, or all (default: the most energetic)")
    add("--view", action=_View, nargs="+", metavar="X",
        help="X0 X1 Y0 Y1, and in a volume perhaps Z0 Z1 (default: a frame around the mode)")  # fmt: skip
    add("--axis", choices=(*_FREQUENCIES, *_WAVENUMBERS),
        help="the frequency axis, or the wavenumber that curves run along (default: that of the sweep)")  # fmt: skip
    add("--wavelengths", action="store_true", help="draw over 2 pi / k in place of each wavenumber")
    add("--premultiplied", action="store_true", help="draw the squared gain times each wavenumber that varies")
    add("--wall-units", action="store_true", help="scale a parallel flow's wavelengths, heights and speeds by its wall")
    add("--plane", nargs="+",
        help="a parallel flow's modes in the planes zy or xy (default: over y, and in zy, or in xy if kz is 0); a "
        "volume's in xy, xz or zy, at a place such as z=0.5, or as iso-surfaces (default: iso xy xz zy)")  # fmt: skip
    add("--level", type=float, metavar="SHARE", help="that of the iso-surfaces, as a share of the largest value")
    add("--camera", type=float, nargs=2, metavar=("AZIMUTH", "ELEVATION"),
        help="where iso-surfaces are seen from, in degrees from +z towards +x and +y (default: -30 22)")  # fmt: skip
    add("--format", nargs="+", choices=("png", "pdf", "svg"), default=["png"], help="default: png")
    add("-o", "--output", type=Path, metavar="DIR", help="where the pictures go (default: DIR/plots)")


def main(args: argparse.Namespace) -> int:
    from randres_hpc.results.plots.saving import save
    from randres_hpc.results.storage.files import make_folder
    from randres_hpc.results.storage.modes import ModesLeftOutError

    if _drew_summary(args):
        return 0
    drawn_by_index = False
    with results_options.plain_warnings():
        results = results_options.open_results(args)
        selected = results_options.selected_points(results, args)
        kinds = args.kind or _usual_kinds(results, selected)
        for flag, heeding in _HEEDED_BY.items():
            if getattr(args, flag) not in (None, False) and not set(heeding) & set(kinds):
                raise InputError(
                    f"--{flag.replace('_', '-')} is for pictures of {' or '.join(heeding)}, and none is drawn"
                )
        if (args.level is not None or args.camera) and _ISO not in (args.plane or [_ISO]):
            raise InputError("--level and --camera are for iso-surfaces, and none is drawn: add iso to --plane")
        for kind in kinds:
            try:
                for name, picture in _pictures(kind, results, selected, args):
                    folder = make_folder(args.output or args.folder / "plots")
                    for suffix in ["gif"] if kind == "animation" else args.format:
                        save(picture, folder / f"{name}.{suffix}")
                        print(folder / f"{name}.{suffix}", flush=True)
            except ModesLeftOutError:
                if args.kind:
                    raise
                print(f"no picture of {kind}: the run left them out")
            else:
                is_bare = kind in _OF_STATES and results.domain is None and not args.coordinates
                drawn_by_index = drawn_by_index or is_bare
    if drawn_by_index:
        print("the modes are drawn against their index: --coordinates puts them on your grid", file=sys.stderr)
    return 0


def _drew_summary(args: argparse.Namespace) -> bool:
    """Draw a --vary sweep or the result of `critical`, and tell whether the folder has nothing else."""
    from randres_hpc.results.model.varied import VariedFolder
    from randres_hpc.results.onset import read_onset, save_picture
    from randres_hpc.results.plots.varied import save_pictures

    if (onset := read_onset(args.folder)) and onset.rows:
        for suffix in args.format:
            print(save_picture(onset, args.output or args.folder / "plots", suffix))
        return not any(args.folder.glob("*.h5"))
    if (varied := VariedFolder.found(args.folder)) is None:
        return False
    for suffix in args.format:
        print(*save_pictures(varied, args.output, suffix), sep="\n")
    print(f"for any other picture, plot the folder of one value: {args.folder / varied.key}_VALUE", file=sys.stderr)
    return True


def _usual_kinds(results: "Results", points: list["Point"]) -> list[str]:
    from randres_hpc.results.plots.growth import varying_wavenumbers
    from randres_hpc.results.plots.maps import has_gain_map

    kinds = ["gains", *["map"] * has_gain_map(results), "modes"] if results else []
    kinds += ["harmonics"] * bool(results and "periodic" in results[0].metadata)
    if results.spectrum is not None:
        kinds += ["spectrum", *["growth_rates"] * bool(varying_wavenumbers(results.spectrum)), "eigenmodes"]
    kinds += ["curves"] * bool(results._answers) + ["fields"] * any(item.counts for item in results._answers)
    kinds += ["grid_error"] * any(_located(results, points))
    return kinds + ["sensitivity"] * any(results._sensitivities_at(points))


def _pictures(kind: str, results: "Results", selected: list["Point"], args: argparse.Namespace) -> Pictures:
    if kind == "grid_error":
        yield from _grid_error_pictures(results, selected, args)
        return
    if kind == "sensitivity":
        yield from _sensitivity_pictures(results, selected, args)
        return
    if kind in ("curves", "fields"):
        yield from _of_answers(kind, results, args)
        return
    draw = _of_gains if kind in ("gains", "map") else _of_eigenvalues if kind in _OF_EIGENVALUES else _of_points
    for flags in _scales(kind, results, args):
        yield from draw(kind, results, selected, args, dict.fromkeys(flags, True))


def _of_gains(kind: str, results: "Results", _: object, args: argparse.Namespace, scales: Scales) -> Pictures:
    for where, part in _sections(results, args):
        if kind == "gains":
            yield _name("gains", *where, *scales), part.plot_gains(args.axis, **scales)
        for mode in args.mode if kind == "map" else ():
            yield _name(f"gain{mode}_map", *where, *scales), part.plot_gain_map(mode, _frequency(args), **scales)


def _of_eigenvalues(kind: str, results: "Results", _: object, args: argparse.Namespace, scales: Scales) -> Pictures:
    from randres_hpc.results.plots.spectrum import eigenmode_index, required_spectrum

    if kind == "growth_rates":
        yield _name(kind, *scales), results.plot_growth_rates(args.axis, **scales)
        return
    for where, part in _spectra(results, args):
        spectrum = required_spectrum(part)
        if kind == "spectrum":
            yield _name(kind, *where), part.plot_spectrum(_frequency(args))
        for mode in args.mode if kind == "eigenmodes" else ():
            for name, look in _looks(kind, results, spectrum.wavenumbers[eigenmode_index(spectrum, mode)], args):
                look.update(scales)
                picture = part.plot_eigenmodes(mode, variables=args.variables, **look)
                yield _name(f"eigenmode{mode}", *where, name, *scales), picture


def _of_points(
    kind: str, results: "Results", selected: list["Point"], args: argparse.Namespace, scales: Scales
) -> Pictures:
    from randres_hpc.results.model.collection import peak
    from randres_hpc.results.place import Place

    draw: Any = results.animate if kind == "animation" else getattr(results, f"plot_{kind}")
    points = _points(results, selected, args, scales.pop("premultiplied", False)) or [peak(results)]
    for point, mode in product(points, args.mode):
        stem = f"{'mode' if kind in ('modes', 'animation') else kind}{mode}_{Place.of(point).stem}"
        if kind == "harmonics":
            yield stem, draw(point, mode)
            continue
        for name, look in _looks(kind, results, point.wavenumbers, args):
            yield _name(stem, name, *scales), draw(point, mode, variables=args.variables, **look, **scales)


def _of_answers(kind: str, results: "Results", args: argparse.Namespace) -> Pictures:
    if not results._answers:
        raise InputError(f"{args.folder} holds only gains or eigenvalues, which have no picture of the kind {kind}")
    for name, chosen in results_options.selected_answers(results, args).items():
        given = results_options.given_parameters(chosen, args)
        if kind == "curves":
            yield from results.answers[name].select(**{k: given[k] for k in _WAVENUMBERS if k in given})._curves()
            continue
        items = list(chosen) if given.keys() - _WAVENUMBERS else chosen._featured()
        for item, mode in product([item for item in items if item.counts], args.mode):
            for plane, look in _looks(kind, results, item.wavenumbers, args, list(item.counts)):
                picture = chosen.plot_fields(item, mode, variables=args.variables, **look)
                yield _name(item.stem, f"mode{mode}", plane), picture


def _points(
    results: "Results", points: list["Point"], args: argparse.Namespace, premultiplied: bool = False
) -> list["Point"]:
    """The points to draw: those that the user named, or else the peaks of the gain curves, or the highest of many."""
    from randres_hpc.results.model.collection import peak

    varying = [name for name in _WAVENUMBERS if len(set(getattr(results, name))) > 1]
    is_chosen = all(getattr(args, name) for name in varying)
    if any(getattr(args, name) for name in _FREQUENCIES) and (is_chosen or not results.kx.any()):
        return points
    curves: dict[Any, list[Point]] = {}
    for point in points:
        curves.setdefault(point.wavenumbers, []).append(point)
    peaks = [peak(curves[pair]) for pair in sorted(curves)]
    if is_chosen or len(peaks) <= _MOST_PEAKS:
        return peaks
    factors = [name for name in varying if premultiplied and not getattr(args, name)]
    return [max(peaks, key=lambda point: point.energy_gain[0] * prod(abs(getattr(point, name)) for name in factors))]


def _sections(results: "Results", args: argparse.Namespace) -> list[tuple[list[str], "Results"]]:
    """A sweep over frequency, kx and kz is cut at the first of them that the user names, and any other is whole."""
    from randres_hpc.results.plots.sweep import Sweep

    name = next((name for name in (*_FREQUENCIES, *_WAVENUMBERS) if getattr(args, name)), None)
    if name is None or not results or len(Sweep.of(results, None).varying) < 3:
        return [([], results)]
    return [([f"{name}_{value:g}"], results.select(**{name: value})) for value in getattr(args, name)]


def _spectra(results: "Results", args: argparse.Namespace) -> list[tuple[list[str], "Results"]]:
    """The eigenvalues at each wavenumber that the user names, if there are several, and at a spatial search's ω."""
    from randres_hpc.results.plots.growth import varying_wavenumbers

    spectrum = results.spectrum
    names = [
        name for name in _WAVENUMBERS if getattr(args, name) and spectrum and name in varying_wavenumbers(spectrum)
    ]
    names += ["omega"] * bool(args.omega and spectrum and spectrum.kind is not None)
    chosen = (dict(zip(names, values, strict=True)) for values in product(*(getattr(args, name) for name in names)))
    parts = [([f"{name}_{value:g}" for name, value in each.items()], results.select(**each)) for each in chosen]
    return [(where, part) for where, part in parts if part.spectrum] or [([], results)]


def _scales(kind: str, results: "Results", args: argparse.Namespace) -> list[list[str]]:
    """The flags of each version of a picture. Given none, a turbulent profile is drawn again as its field draws it."""
    from randres_hpc.results.model.line import is_turbulent
    from randres_hpc.results.plots.line_modes import has_waves
    from randres_hpc.results.plots.sheet import Shown

    given = [flag for flag in ("premultiplied", "wavelengths", "wall_units") if getattr(args, flag)]
    if given or args.view or kind not in _HEEDED_BY["wall_units"] or not is_turbulent(results.domain):
        return [[flag for flag in given if kind in _HEEDED_BY[flag]]]
    if (kind == "modes" and not has_waves(results, Shown())) or (kind == "gains" and len(results) == 1):
        return [[]]
    is_over_wavenumbers = kind in _HEEDED_BY["premultiplied"] and len({point.wavenumbers for point in results}) > 1
    return [[], ["premultiplied"] * is_over_wavenumbers + ["wall_units"]]


def _looks(
    kind: str, results: "Results", pair: tuple[float, float], args: argparse.Namespace, roles: Sequence[str] = ()
) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """Each picture of one mode: its part of the file's name, and the keywords that draw it."""
    for plane in _planes(kind, results, pair, args, roles):
        look = {"view": args.view, "plane": plane}
        if plane is None or plane == _ISO:
            look |= {} if kind == "animation" else {"level": args.level, "camera": args.camera}
        yield None if plane in (None, _ISO) else re.sub(r"\s*=\s*", "_", str(plane)), look


def _planes(
    kind: str, results: "Results", pair: tuple[float, float], args: argparse.Namespace, roles: Sequence[str]
) -> list[str | None]:
    """A parallel flow's mode is drawn over y, which is None, and in the plane in which it varies."""
    from randres_hpc.results.plots.line_modes import has_waves
    from randres_hpc.results.plots.sheet import Shown

    if results._volume is not None:
        return args.plane or (["xy"] if kind == "animation" else [_ISO, "xy", "xz", *["zy"] * (kind not in _MAPS)])
    if kind not in _OF_STATES:
        return args.plane if args.plane and not set(_OF_STATES) & set(args.kind or ["modes"]) else [None]
    (kx, kz), roles = pair, roles or (("forcing", "response") if kind == "modes" else ("direct",))
    return args.plane or [None, *(["zy"] if kz else ["xy"] if kx else []) * has_waves(results, Shown(), roles)]


def _frequency(args: argparse.Namespace) -> str | None:
    return args.axis if args.axis in _FREQUENCIES else None


def _name(*parts: str | None) -> str:
    return "_".join(filter(None, parts))


def _sensitivity_pictures(results: "Results", selected: list["Point"], args: argparse.Namespace) -> Pictures:
    from randres_hpc.results.model.sensitivity import Subject
    from randres_hpc.results.place import Place

    points = _points(results, [point for point in selected if results._sensitivity(Subject.of_gain(point))], args)
    of_eigenvalues = [subject.wavenumbers for subject, _ in results._sensitivities_at([])]
    if not points and not of_eigenvalues:
        raise InputError("the folder holds no sensitivity there: repeat randres run or eigs with --sensitivity")
    for point in points:
        for name, look in _looks("sensitivity", results, point.wavenumbers, args):
            yield _name("sensitivity", Place.of(point).stem, name), results.plot_sensitivity("gain", point, **look)
    for pair, quantity in product(of_eigenvalues, ("growth_rate", "omega")):
        for name, look in _looks("sensitivity", results, pair, args):
            picture = results.plot_sensitivity(quantity, **pair._asdict(), **look)
            yield _name("sensitivity", quantity, pair.stem, name), picture


def _located(results: "Results", selected: list["Point"]) -> Iterator[tuple[Any, "Point | None"]]:
    """The subjects whose grid error has a map, each with its point, or None for the eigenvalue."""
    from randres_hpc.results.model.sensitivity import Subject

    subjects: list[tuple[Subject, Point | None]] = [(Subject.of_gain(point), point) for point in selected]
    if (spectrum := results.spectrum) is not None and spectrum.grid_error is not None:
        subjects.append((Subject.of_eigenvalue(spectrum, spectrum.leading()), None))
    return (pair for pair in subjects if results._error_sources(pair[0]))


def _grid_error_pictures(results: "Results", selected: list["Point"], args: argparse.Namespace) -> Pictures:
    from randres_hpc.results.model.error_sources import sources_stem

    if not (located := list(_located(results, selected))):
        raise InputError("the grid's error has not been located there: repeat randres run or eigs with --grid-error")
    for subject, point in located:
        for name, look in _looks("grid_error", results, subject.wavenumbers, args):
            yield _name(sources_stem(subject), name), results.plot_grid_error(point, eigenvalue=point is None, **look)
