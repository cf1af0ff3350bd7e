"""The leading gain of a sphere's wake at one frequency, to a residual of 1e-3: multigrid beside MUMPS and SLEPc.

    python benchmarks/multigrid.py 0.9 0.75                       # sizes of the cells; smaller ones give more unknowns
    python benchmarks/multigrid.py 0.47 --ways multigrid          # where no factors fit
    python benchmarks/multigrid.py 1.2 --ways multigrid --ranks 1 2 4 16    # steps and a rank's memory
    python benchmarks/multigrid.py 0.9 --mach 0.3 --computed      # compressible, about the true base flow

It needs Gmsh. The wake is a formula, unless it is --computed, which is timed too. Each run prints one line.
"Frequency" is the time from the operator to the gain. "Search" is that of the search for growth, which the SLEPc script
does not make. "Whole" runs from the launch to the end; the script then reads the operator that the others assemble.
Further options go to randres run.
"""

import argparse
import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from measure import RANDRES, hardware, measure

from randres_hpc import read_results

HERE = Path(__file__).parent
JOB = ("--omega", 0.7, "--modes", 1, "--tol", 1e-3)
AT_REST_ON_SPHERE = "tanh(max(sqrt(x^2 + y^2 + z^2) - 0.5, 0) / 0.08)"
DEFICIT = "0.55 * (1 + tanh(4 * x)) / (1 + 0.15 * max(x, 0)^1.5) * exp(-((y^2 + z^2) / (0.36 + 0.01 * max(x, 0)))^2)"


def write_case(folder: Path, size: float, mach: float, is_computed: bool, is_quarter: bool) -> Path:
    """The example `sphere`, with other cells."""
    examples = files("randres_hpc") / "cases"
    geometry = (examples / "sphere.geo").read_text().replace("size = 1;", f"size = {size};")
    (folder / "sphere.geo").write_text(geometry.replace("quarter = 0;", f"quarter = {is_quarter:d};"))
    measure([*RANDRES, "mesh", folder / "sphere.geo"])
    flow = 'store = "baseflows"' if is_computed else f'profile = {{ u = "{AT_REST_ON_SPHERE} * (1 - {DEFICIT})" }}'
    case = (examples / "sphere.toml").read_text().replace("\nmach = 0", f"\nmach = {mach}\n{flow}")
    if is_quarter:
        case = case.replace('side = "symmetry"', 'side = "symmetry"\nmirror_y = "symmetry"\nmirror_z = "antisymmetry"')
    if mach:
        case = case.replace('"inlet"', '"farfield"').replace('"outlet"', '"farfield"')
    (folder / "sphere.toml").write_text(case)
    return folder / "sphere.toml"


def by_randres(case: Path, solver: str, ranks: int, options: list[str]) -> str:
    with tempfile.TemporaryDirectory() as results:
        run = measure([*RANDRES, "run", case, *JOB, "--solver", solver, "--groups", 1, "-o", results, *options], ranks)
        point = read_results(results)[0]
    facts, timings = point.metadata, dict(point.metadata["timings"])
    search = timings.pop("discount_check", 0.0)
    steps = f", {facts['iterations']} steps" if "iterations" in facts else ""
    by_rank = " ".join(f"{peak / 1e9:.2f}" for peak in run.peak_memory)
    return (
        f"{facts['size']:,} unknowns, gain {point.gain[0]:.7g}, residual {point.residual[0]:.1e}; frequency "
        f"{sum(timings.values()):.1f} s, search {search:.1f} s, whole {run.seconds:.1f} s; {run.memory / 1e9:.2f} GB, "
        f"by rank {by_rank}; {facts['solver']}, {facts['block_solves']} solves{steps}"
    )


def by_slepc(case: Path, ranks: int) -> str:
    operator = case.with_name("operator.h5")
    if not operator.exists():
        measure([*RANDRES, "build", case, "-o", operator], ranks)
    run = measure([sys.executable, HERE / "peers/slepc_weighted.py", operator, *JOB], ranks)
    report = json.loads(run.output.splitlines()[-1])
    return (
        f"gain {report['gains'][0][0]:.7g}; frequency {sum(report['timings'].values()):.1f} s, "
        f"whole {run.seconds:.1f} s; {run.memory / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("sizes", type=float, nargs="+", metavar="SIZE")
    parser.add_argument("--ways", nargs="+", default=["multigrid", "mumps", "slepc"], help="solvers, or slepc")
    parser.add_argument("--ranks", type=int, nargs="+", default=[2])
    parser.add_argument("--mach", type=float, default=0.0)
    parser.add_argument("--computed", action="store_true")
    parser.add_argument("--quarter", action="store_true", help="between two mirrors, where factors are much smaller")
    args, options = parser.parse_known_args()
    print(hardware())
    for size in args.sizes:
        with tempfile.TemporaryDirectory() as folder:
            case = write_case(Path(folder), size, args.mach, args.computed, args.quarter)
            if args.computed:
                run = measure([*RANDRES, "baseflow", case], args.ranks[0])
                print(f"size {size}, base flow: {run.seconds:.1f} s, {run.memory / 1e9:.2f} GB", flush=True)
            for ranks in args.ranks:
                for way in args.ways:
                    line = by_slepc(case, ranks) if way == "slepc" else by_randres(case, way, ranks, options)
                    print(f"size {size}, ranks {ranks}, {way}: {line}", flush=True)


if __name__ == "__main__":
    main()
