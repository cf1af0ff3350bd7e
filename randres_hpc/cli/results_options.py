"""What the commands that read a results folder share: choosing points, coordinates, and printing warnings."""

import argparse
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.place import Place

if TYPE_CHECKING:
    from randres_hpc.results.answers import Answers
    from randres_hpc.results.model.point import Point
    from randres_hpc.results.results import Results

MOST_ROWS = 60


def add_arguments(parser: argparse.ArgumentParser, default_points: str) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    points = parser.add_argument_group(f"the points whose modes are taken (default: {default_points})")
    frequency = points.add_mutually_exclusive_group()
    frequency.add_argument("--omega", type=float, nargs="+", metavar="W", help="the points at these frequencies")
    frequency.add_argument("--strouhal", type=float, nargs="+", metavar="ST", help="or at these Strouhal numbers")
    frequency.add_argument("--phase-speed", type=float, nargs="+", metavar="C", help="or at these phase speeds")
    points.add_argument("--time", type=float, nargs="+", metavar="T", help="the transient growth at these times")
    points.add_argument("--kx", type=float, nargs="+", metavar="K", help="the points at these streamwise wavenumbers")
    points.add_argument("--kz", type=float, nargs="+", metavar="K", help="the points at these spanwise wavenumbers")
    bare = parser.add_argument_group("for an operator without a grid")
    bare.add_argument(
        "--coordinates", nargs="+", metavar="FILE:NAME", help="x, or x and y: a grid, its axes, or points"
    )
    bare.add_argument("--names", nargs="+", metavar="NAME", help="the variables' names (default: q1 q2 ...)")
    bare.add_argument(
        "--layout",
        help="the indices of a state from slowest to fastest: v for the variable, i and j for the coordinates', "
        "as in vji or iv (default: the one in which the mode is smooth)",
    )


@contextmanager
def plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", RandresWarning)
        warnings.showwarning = lambda message, *_, **__: _warn(str(message))
        yield


def open_results(args: argparse.Namespace) -> "Results":
    from randres_hpc.results.results import read_results

    results = read_results(args.folder)
    if not results and results.spectrum is None and not results._answers:
        cause = f": {results.failures[0].message}" if results.failures else " yet"
        raise InputError(f"{args.folder} holds no finished point{cause}")
    _repeat_warnings(results)
    if not args.coordinates:
        if args.names or args.layout:
            raise InputError("--names and --layout describe --coordinates: give that too")
        return results
    if len(args.coordinates) > 2:
        raise InputError(
            "--coordinates takes x, or x and y: a bare operator is drawn and exported on a line or a plane"
        )
    names, arrays = zip(*map(_coordinate, args.coordinates), strict=True)
    labels = [name if len(name) == 1 and name.isalpha() else usual for name, usual in zip(names, "xy", strict=False)]
    results = results.on_coordinates(*arrays, names=args.names, layout=args.layout, labels=labels)
    if args.layout is None and results._coordinates is not None:
        print(f"taking the layout as {results._coordinates.layout}; --layout sets another")
    return results


def selected_points(results: "Results", args: argparse.Namespace) -> list["Point"]:
    from randres_hpc.results.model.collection import points_with

    points = list(results)
    for name in ("kx", "kz", "omega", "strouhal", "phase_speed"):
        if values := getattr(args, name):
            points = list(dict.fromkeys(point for value in values for point in points_with(points, name, value)))
    return points


def selected_answers(results: "Results", args: argparse.Namespace) -> dict[str, "Answers"]:
    """Of each other analysis in the folder, the part that the flags choose. Those that they miss are left out."""
    chosen, refusals = {}, []
    for name, answers in results.answers.items():
        try:
            chosen[name] = answers.select(**given_parameters(answers, args))
        except InputError as error:
            refusals.append(error)
    if args.time and not any("time" in answers[0].parameters for answers in chosen.values()):
        raise refusals[0] if refusals else InputError(f"--time is for transient growth, and {args.folder} holds none")
    if refusals and not (chosen or results or results.spectrum):
        raise refusals[0]
    return chosen


def given_parameters(answers: "Answers", args: argparse.Namespace) -> dict[str, list[float]]:
    return {name: values for name in answers[0].parameters if (values := vars(args).get(name))}


def table_lines(table: Mapping[str, Any], formats: Mapping[str, str], rows: int = MOST_ROWS) -> list[str]:
    """These columns in these formats, under their names."""
    columns = []
    for name, form in formats.items():
        cells = [name, *(format(value, form) for value in table[name][:rows].tolist())]
        columns.append([cell.rjust(max(map(len, cells)) + 3) for cell in cells])
    lines = list(map("".join, zip(*columns, strict=True)))
    if (more := len(table[name]) - rows) > 0:
        lines.append(f"... and {more} more rows in the CSV file")
    return lines


def _warn(message: str) -> None:
    print(f"randres: warning: {message}", file=sys.stderr)


def _repeat_warnings(results: "Results") -> None:
    """Print the run's warnings again, since whoever makes the figure may not have seen its log."""
    if results.failures:
        first = results.failures[0]
        _warn(f"{len(results.failures)} point(s) failed, as at {Place.of(first)}: {first.message}")
    if missed := sum(not point.converged.all() for point in results):
        _warn(f"{missed} of {len(results)} points did not meet their tolerance")
    noted = list(dict.fromkeys(warning.text for point in results for warning in point.warnings))
    noted += [text for item in results._answers for text in item.warnings]
    if noted:
        _warn(f"the run warned: {noted[0]}" + (f" (and {len(noted) - 1} more)" if len(noted) > 1 else ""))


def _coordinate(spec: str) -> tuple[str, Any]:
    import numpy as np

    from randres_hpc import formats

    path, name = formats.split_spec(spec)
    arrays = formats.read_arrays(path)
    name = (name or "").lstrip("/") or (next(iter(arrays)) if len(arrays) == 1 else "")
    if name not in arrays:
        raise InputError(
            f"--coordinates {spec}: name one of the file's arrays as FILE:NAME; it has {', '.join(arrays)}"
        )
    # On a square grid only the order of storage tells which index is the faster, and MATLAB's is by columns.
    return name, np.asfortranarray(arrays[name]) if path.suffix.lower() == ".mat" else arrays[name]
