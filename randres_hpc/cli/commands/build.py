"""`randres build`: store the linearized operator of a case."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_case_arguments, case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.errors import InputError
from randres_hpc.version import __version__

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser, ("kx", "kz"))
    parser.add_argument(
        "-o", "--output", dest="file", type=Path, default="operator.h5", help="the HDF5 file (default operator.h5)"
    )


@on_all_ranks
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.case.loading import load_family
    from randres_hpc.formats.arrays.operator_file import OPERATOR, write_operator_file
    from randres_hpc.system.domain_slabs import streamed_with_domain
    from randres_hpc.system.problem import coarse_space_of

    case = case_from(args, comm)
    for name in ("kx", "kz"):
        if len(values := getattr(case.settings, name) or []) > 1:
            raise InputError(f"a stored operator has one wavenumber: choose it, as in --{name} {values[0]:g}")
    if case.periodic:
        raise InputError("build stores one steady operator, and this case has a [periodic] table: run the case itself")
    if args.file.suffix.lower() in (".mat", ".npz", ".mtx", ".npy"):
        raise InputError(f"build writes HDF5: name it {args.file.stem}.h5, then use randres convert for {args.file}")
    family = load_family(case, comm, terminal)
    (wavenumbers,) = family.wavenumbers(case.settings)
    problem = family.only_at(wavenumbers)
    shares = {OPERATOR if name == "operator" else name: array.local for name, array in problem.arrays.items()}
    metadata = {**wavenumbers._asdict(), "fingerprints": family.fingerprints, "randres-hpc": __version__}
    stored = dict(shares)
    if (space := coarse_space_of(problem)) and space.dimension == 3:
        stored |= {name: array.local for name, array in space.arrays().items()}
        metadata["node_width"] = space.width
    streamed_with_domain(
        comm, problem.domain, stored, lambda domain, got: write_operator_file(args.file, got, metadata, domain)
    )
    terminal(f"wrote {args.file}: {problem.size:,} unknowns at {wavenumbers}, with {', '.join(shares)}")
    return 0
