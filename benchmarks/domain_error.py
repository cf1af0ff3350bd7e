"""What --domain-error tells, beside the true change from a plain run in a far larger domain.

    python benchmarks/domain_error.py

It exits with 1 if one is more than 3 times the other.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import randres_hpc

CYLINDER = """
modes = 1
flow = { reynolds = 60, mach = 0 }
grid = { kind = "cylinder", order = 3, spacing = 0.16, wake = 8 }
"""
PLATE = """
omega = 0.09
modes = 1
discount_check = false
flow = { reynolds = 600, mach = 0, profile = "blasius", displacement_thickness = 1, solve = true }
grid = { kind = "rectangle", order = 3, x = [0, 300], dx = 2.5 }
boundary = { left = "inlet", bottom = "wall" }
forcing = { region = [0, 280, 0, 6] }
response = { region = [0, 280, 0, 6] }
"""


def shedding(case, radius, **settings):
    spectrum = randres_hpc.eigenvalues(case, (0.05, 0.76), grid={"radius": radius}, **settings).spectrum
    return spectrum.growth_rate[0] + 1j * spectrum.omega[0], spectrum.domain_error


def wave(case, height, **settings):
    stations = {0: 0.15, 3: 0.3, 8: 0.8, height: height / 10}
    results = randres_hpc.run_case(case, grid={"y": list(stations), "dy": list(stations.values())}, **settings)
    return results.gain[0, 0], results.domain_error[0]


def main() -> int:
    warnings.simplefilter("ignore", randres_hpc.RandresWarning)
    flows = [("cylinder, radius", CYLINDER, shedding, (10, 15, 30), 300), ("plate, top at", PLATE, wave, (8, 15), 200)]
    ratios = []
    for title, text, solve, sizes, largest in flows:
        with tempfile.TemporaryDirectory() as folder:
            case = Path(folder) / "case.toml"
            case.write_text(text)
            true, _ = solve(case, largest)
            for size in sizes:
                value, told = solve(case, size, domain_error=True)
                error = abs(value / true - 1)
                print(f"{title} {size}: told {100 * told[0]:.2g} %, true {100 * error:.2g} %", flush=True)
                ratios.append(max(told[0] / error, error / told[0]))
    return int(not max(ratios) < 3)


if __name__ == "__main__":
    sys.exit(main())
