"""`randres export`: modes and base flow for ParaView or MATLAB."""

import argparse
from pathlib import Path

from randres_hpc.cli import results_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    results_options.add_arguments(parser, default_points="every point")
    parser.add_argument(
        "--format", nargs="+", choices=("vtk", "mat"), help="default: both, or mat alone where there is no grid"
    )
    parser.add_argument(
        "--pieces",
        type=int,
        metavar="N",
        help="divide a volume's VTK files (default: one for each million cells or so)",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="where the files go (default: DIR/export)")


def main(args: argparse.Namespace) -> int:
    from randres_hpc.results.export.matlab import TooLargeError

    with results_options.plain_warnings():
        results = results_options.open_results(args)
        points = results_options.selected_points(results, args)
        answers = results_options.selected_answers(results, args)
        results._answers = [item for chosen in answers.values() for item in chosen]
        has_grid = results.domain is not None or args.coordinates
        if not has_grid and not args.format:
            print("nothing for ParaView: a bare operator needs --coordinates")
        formats = args.format or (["vtk", "mat"] if has_grid else ["mat"])
        for format in formats:
            pieces = None if format == "mat" and "vtk" in formats else args.pieces
            try:
                paths = results.export(args.output or args.folder / "export", format, points, pieces=pieces)
            except TooLargeError as error:
                if args.format or results._volume is None:
                    raise
                print(f"no mat files: {error}")
                continue
            print("\n".join(map(str, paths)) or f"no {format} files: the folder holds no modes that fit a grid")
    return 0
