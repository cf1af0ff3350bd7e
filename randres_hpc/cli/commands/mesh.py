"""`randres mesh`: run a Gmsh script, and write its mesh."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("script", metavar="FILE.geo", help="a script for Gmsh, which can run commands: one you trust")
    parser.add_argument("-o", "--output", metavar="FILE.msh", help="by default beside the script, with its name")


def main(args: argparse.Namespace) -> int:
    from randres_hpc.formats.loading.meshes import mesh_script
    from randres_hpc.formats.meshes.description import describe_mesh, mesh_report
    from randres_hpc.parallel.runtime.job import launcher_rank
    from randres_hpc.reporter import LineReporter

    if launcher_rank() != 0:  # in a job script every rank may run this
        return 0
    script = Path(args.script).expanduser()
    output = Path(args.output).expanduser() if args.output else script.with_suffix(".msh")
    mesh = mesh_script(script, output, LineReporter(print))
    print(f"wrote {output}", *mesh_report(describe_mesh(mesh)), sep="\n")
    return 0
