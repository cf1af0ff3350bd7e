"""`randres compare`: gain errors and mode similarities between two results folders, or with a user's modes."""

import argparse
from pathlib import Path
from typing import Any

from randres_hpc.cli.results_options import plain_warnings, table_lines
from randres_hpc.errors import InputError

_OF_MODES = ("omega", "coordinates", "names", "convention", "kx", "kz")
_MOST_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=Path, metavar="A", help="the reference results folder, whose weights give the norms")
    add("other", type=Path, metavar="B", nargs="?", help="the results folder to compare with it")
    add("--cluster", type=float, metavar="GAP",
        help="gains this close, relatively, are compared as one subspace (default: 0.01)")  # fmt: skip
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the CSV file to write (default: B/compare.csv, or A/alignment.csv)",
    )
    add = parser.add_argument_group("in place of B, your own SPOD or DMD modes").add_argument
    add("--modes", metavar="FILE", help="a folder of PySPOD, a file of arrays, or FILE:NAME")
    add("--omega", nargs="+", metavar="W", help="their angular frequencies, if the file has none")
    add("--coordinates", nargs="+", metavar="FILE:NAME", help="their x, y and z: a grid, its axes, or points")
    add("--names", nargs="+", metavar="NAME", help="their variables, such as u v")
    add("--convention", choices=("minus", "plus"),
        help="their sign in exp(+-i omega t) (default: plus for PySPOD, or else the one that fits)")  # fmt: skip
    add("--kx", type=float, metavar="K", help="the results' streamwise wavenumber, if they have several")
    add("--kz", type=float, metavar="K", help="the results' spanwise wavenumber, if they have several")


def main(args: argparse.Namespace) -> int:
    if (args.other is None) == (args.modes is None):
        raise InputError("give either a second results folder, or your own modes with --modes")
    unused, other = (("cluster",), "two folders") if args.modes else (_OF_MODES, "--modes")
    if misplaced := [name for name in unused if getattr(args, name) is not None]:
        raise InputError(f"--{misplaced[0]} is for a comparison with {other}: leave it out")
    return _with_modes(args) if args.modes else _with_folder(args)


def _with_modes(args: argparse.Namespace) -> int:
    from randres_hpc.flow.alignment.comparing import compare_modes
    from randres_hpc.results.plots.saving import save

    with plain_warnings():
        found = compare_modes(args.reference, args.modes, **{name: getattr(args, name) for name in _OF_MODES})
    shown = found.table[(found.table["mode"] <= _MOST_SHOWN) & (found.table["response_mode"] <= _MOST_SHOWN)]
    forms = {
        "omega": ".5g",
        "mode": "d",
        "response_mode": "d",
        "alignment": ".4f",
        "captured": ".4f",
        "coverage": ".3f",
    }
    print("\n".join([*found.notes, "", *table_lines({name: shown[name] for name in forms}, forms)]))
    path = args.output or args.reference
    found.save(path := path / "alignment.csv" if path.is_dir() else path)
    save(found.plot(), picture := path.with_name(f"{path.name.removesuffix('.csv')}.png"))
    print(f"written to {path} and {picture}")
    return 0


def _with_folder(args: argparse.Namespace) -> int:
    from randres_hpc.results.model.comparison import CLUSTER, write_comparison
    from randres_hpc.results.results import read_results

    with plain_warnings():
        reference, other = read_results(args.reference), read_results(args.other)
        table = reference.compare(other, CLUSTER if args.cluster is None else args.cluster)
    _show(table)
    path = args.output or args.other
    path = path / "compare.csv" if path.is_dir() else path
    write_comparison(path, table)
    print(f"written to {path}")
    return 0


def _show(table: Any) -> None:
    import numpy as np

    def errors(*values: float) -> str:
        return "".join(f"{'-' if np.isnan(value) else format(value, '.1e'):>12}" for value in values)

    measures = np.array([table["gain_error"], 1 - table["forcing_similarity"], 1 - table["response_similarity"]])
    names = ["omega", *["kx"] * bool(table["kx"].any()), "kz"]
    titles = "".join(f"{name:>11}" for name in names)
    print(f"{'relative':>{len(titles) + 51}}{'1 - cosine similarity':>24}")
    print(f"{titles}{'mode':>5}{'gain of A':>17}{'gain of B':>17}  gain error     forcing    response")
    for row, values in zip(table, measures.T, strict=True):
        place = "".join(f"{row[name]:11.5g}" for name in names) + f"{row['mode']:5d}"
        note = f"  subspace of {row['cluster_size']}" if row["cluster_size"] > 1 else ""
        print(f"{place}{row['reference_gain']:17.10g}{row['gain']:17.10g}{errors(*values)}{note}")
    print(f"{'largest':>{len(titles) + 39}}{errors(*np.fmax.reduce(measures, axis=1))}")
