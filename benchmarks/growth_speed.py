"""The backward step's G at one time, beside a script of power iterations with the same accuracy.

Both read the same stored operator, on one rank. A tight run gives the reference. The script then gets the fewest steps
and iterations that bring its G as near to that as the error allowed, which no user could know in advance. randres
gets the loosest tolerance that does.

python benchmarks/growth_speed.py              # to 1e-3 of G, in about five minutes
python benchmarks/growth_speed.py --error 1e-2
"""

import argparse
import json
import math
import shutil
import sys
from pathlib import Path

from measure import hardware, measure

import randres_hpc

TIME, PUBLISHED = 57.9, 63152  # Blackburn, Barkley and Sherwin (2008)
RANDRES = [sys.executable, "-m", "randres_hpc"]
SCRIPT = [sys.executable, Path(__file__).resolve().parent / "peers" / "power_iterations.py"]
TOLERANCES = (0.1, 0.03, 0.01, 3e-3, 1e-3)


def stored_step(folder: Path, refine: float) -> Path:
    case = shutil.copy(Path(randres_hpc.__file__).parent / "cases" / "step.toml", folder)
    measure([*RANDRES, "build", case, "--set", f"grid.refine={refine}", "-o", folder / "step.h5"])
    measure([*RANDRES, "convert", folder / "step.h5", folder / "step.mat"])
    return folder / "step.mat"


def ours(operator: Path, tolerance: float) -> tuple[float, float]:
    """G and the seconds."""
    shutil.rmtree(output := operator.with_name("growth"), ignore_errors=True)
    flags = ["--time", TIME, "--modes", 1, "--tol", tolerance, "-o", output]
    seconds = measure([*RANDRES, "growth", operator.with_suffix(".h5"), *flags], blas_threads=1).seconds
    return randres_hpc.read_results(output).answers["growth"].energy_gain[0], seconds


def theirs(operator: Path, steps: int, iterations: int) -> tuple[list[float], float]:
    """G after each iteration, and the seconds."""
    run = measure([*SCRIPT, operator, "--time", TIME, "--steps", steps, "--iterations", iterations], blas_threads=1)
    return json.loads(run.output)["gains"], run.seconds


def cheapest_script(operator: Path, exact: float, error: float) -> tuple[int, int]:
    """The steps and iterations. One long run shows the iterations' error, and the steps' error, which goes as dt²."""
    gains, _ = theirs(operator, steps := 200, 24)
    of_steps, of_iterations = abs(gains[-1] / exact - 1), [1 - gain / gains[-1] for gain in gains]
    choices = [
        (math.ceil(steps * math.sqrt(of_steps / (error - left))), count)
        for count, left in enumerate(of_iterations, 1)
        if left < error
    ]
    return min(choices, key=math.prod)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--error", type=float, default=1e-3, help="allowed in G")
    parser.add_argument("--refine", type=float, default=1.0, help="of the example's grid")
    parser.add_argument("--folder", type=Path, default=Path("growth-speed"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    operator = stored_step(args.folder.resolve(), args.refine)
    exact, seconds = ours(operator, 1e-4)
    print(
        f"{hardware()}\nG = {exact:.7g} at the default tolerance, in {seconds:.1f} s; published {PUBLISHED}", flush=True
    )
    for tolerance in TOLERANCES:
        gain, seconds = ours(operator, tolerance)
        if abs(gain / exact - 1) <= args.error:
            break
    print(f"randres, --tol {tolerance:g}: error {abs(gain / exact - 1):.1e} in {seconds:.1f} s", flush=True)
    steps, iterations = cheapest_script(operator, exact, args.error)
    gains, script_seconds = theirs(operator, steps, iterations)
    reached = abs(gains[-1] / exact - 1)
    print(f"script, {iterations} iterations of {steps} steps: error {reached:.1e} in {script_seconds:.1f} s")
    print(f"randres is {script_seconds / seconds:.1f} times as fast")


if __name__ == "__main__":
    main()
