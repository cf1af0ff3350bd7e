"""Parallel flows on a line, at its default settings, beside published values and those of spectral codes.

python benchmarks/parallel_flows.py             # the whole table; the status is 1 if a row is off by over 1e-4
python benchmarks/parallel_flows.py pipe        # the rows whose names hold this word
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import newton

from randres_hpc import eigenvalues, run_case

TOLERANCE = 1e-4
Tables = dict[str, Any]

# Re_τ, (k_x, k_z, ω), and the gains with the eddy viscosity and without it.
CHANNEL = (
    (180, (1, 6, 12), (1.304829, 1.304223, 0.281178), (6.138588, 6.137797, 0.838457)),
    (180, (0, 1.5, 0), (19.44538, 14.38150, 1.227749), (726.4577, 615.7372, 34.53142)),
    (1000, (1, 6, 18), (1.038562, 1.036618, 0.315479), (42.76291, 42.75143, 3.014029)),
    (1000, (6, 60, 60), (0.098011, 0.098011, 0.019802), (0.660124, 0.660124, 0.107471)),
    (2000, (1, 6, 20), (1.009357, 1.006672, 0.326267), (81.23133, 81.20235, 4.280154)),
    (2000, (0, 1.5, 0), (23.371, 16.811, 1.2769), (87317.93, 73651.01, 3777.439)),
)
# Re, m, k, the leading λ, ω, and the gains there.
PIPE = (
    (3000, 0, 1, -0.0519731 - 0.9483602j, 0.5, (32.21130, 15.16928)),
    (3000, 1, 1, -0.04127564 - 0.91146557j, 0.5, (198.9062, 10.27702)),
    (3000, 2, 1, -0.06028569 - 0.88829766j, 0.5, (226.8565, 13.03426)),
    (1000, 1, 0, -0.01468197, 0, (1200.916, 81.89346)),
)
# Re, the swirl, m, k, and the leading λ with the wall at r = 10 and at 20.
BATCHELOR = (
    (100, 0.475, -1, 0.418, 0.1185985 - 0.0285103j, 0.1185427 - 0.0285474j),
    (1000, 0.7, -2, 1.2, 0.2952945 + 0.2288744j, 0.2952953 + 0.2288741j),
    (667, 0.8, -3, 1.7, 0.3092869 + 0.7305734j, 0.3092869 + 0.7305734j),
)
# Malik's (1990) cases by a spectral code, with Stokes's hypothesis: M, R, T∞ in K, the wall's T or None, k_x and ω.
MALIK = (
    (4.5, 1500, 121.01, None, 0.25, 0.227476 + 0.002284j),
    (10, 1000, 111.11, None, 0.12, 0.115861 + 0.000138j),
    (10, 2000, 111.11, 1.74276, 0.105, 0.097433 + 0.002076j),
)


class Row(NamedTuple):
    name: str
    compute: Callable[[Path], Sequence[complex]]  # from the file of `write_case`
    reference: Sequence[complex]

    def error(self, computed: Sequence[complex]) -> float:
        return float(abs(np.divide(computed, self.reference) - 1).max())


def write_case(folder: Path) -> Path:
    (path := folder / "line.toml").write_text('[flow]\nmach = 0\n[grid]\nkind = "line"\n')
    return path


def line(y: Sequence[float], boundary: Tables | None = None, **flow: Any) -> Tables:
    return {"flow": flow, "grid": {"y": list(y)}, "boundary": boundary or {}}


def gains(tables: Tables, kx: float, kz: float, omega: float, count: int, case: Path) -> Sequence[complex]:
    return list(run_case(case, kx=kx, kz=kz, omega=omega, modes=count, **tables).gain[0])


def leading(
    tables: Tables, kx: float, kz: float, near: complex, case: Path, modes: int = 4, digits: int = 2
) -> Sequence[complex]:
    """The fastest-growing of the eigenvalues near one that is known to a few digits."""
    shift = (round(near.real, digits), -round(near.imag, digits))
    spectrum = eigenvalues(case, shift, kx=kx, kz=kz, modes=modes, **tables).spectrum
    return [complex(spectrum.growth_rate[0], -spectrum.omega[0])]


def spatial(tables: Tables, omega: float, case: Path) -> Sequence[complex]:
    """The k_x that a search with no guess puts first."""
    spectrum = eigenvalues(case, spatial=True, omega=omega, **tables).spectrum
    return [complex(spectrum.kx[0], -spectrum.spatial_growth[0])]


def plate(mach: float, reynolds: float, kelvin: float, wall: float | None = None) -> Tables:
    """Perturbations have T′ = 0 at the wall, even if that is adiabatic."""
    boundary: Tables = {"perturbation": {"bottom": "isothermal-wall"}}
    boundary |= {"bottom": {"condition": "wall", "temperature": wall}} if wall else {}
    gas = {"mach": mach, "prandtl": 0.7, "sutherland": 110.4 / kelvin}
    return line([0, 200], boundary, profile="blasius", reynolds=reynolds, **gas)


def onset(at: Callable[[float], Tables], kx: float, near: complex, reynolds: float, case: Path) -> Sequence[complex]:
    """The Reynolds number at which the growth rate is zero, by the secant method from 2 % below this one."""
    return [newton(lambda value: leading(at(value), kx, 0, near, case, 1)[0].real, 0.98 * reynolds, rtol=1e-8)]


def poiseuille(reynolds: float) -> Tables:
    return line([-1, 1], profile="poiseuille", reynolds=reynolds)


def taylor_couette(inner: float, reynolds: float) -> Tables:
    """A gap of 1, whose inner wall moves at the speed 1."""
    swirl = f"{inner} / {2 * inner + 1} * ({inner + 1}^2 / y - y)"
    walls = {"bottom": "moving-wall", "top": "wall"}
    return line([inner, inner + 1], walls, profile={"w": swirl}, reynolds=reynolds, axisymmetric=True)


def supersonic_couette(near: complex, case: Path) -> Sequence[complex]:
    """Mach 2 over an adiabatic wall, from a file. The stress is constant, and T follows Crocco's relation."""
    u = np.linspace(0, 1, 801)
    temperature = 1 + 0.2 * 0.72 * 2**2 * (1 - u**2)
    y = cumulative_trapezoid(temperature**1.5 / (temperature + 0.5), u, initial=0)
    columns = np.column_stack([y / y[-1], u, temperature, 1 / temperature])
    np.savetxt(path := case.with_name("couette.csv"), columns, delimiter=",", header="y,u,T,rho", comments="")
    gas = {"file": str(path), "reynolds": 2e5, "mach": 2, "sutherland": 0.5}
    return leading(line([0, 1], {"bottom": "wall", "top": "moving-wall"}, **gas), 0.1, 0, near, case, 1)


def rows() -> Iterator[Row]:
    for reynolds, (kx, kz, omega), eddy, molecular in CHANNEL:
        for word, flow, reference in (("eddy", {"eddy_viscosity": "cess"}, eddy), ("molecular", {}, molecular)):
            tables = line([-1, 1], profile="cess", reynolds=reynolds, **flow)
            name = f"channel, Re {reynolds}, {word}, ({kx}, {kz}, {omega}): gains"
            yield Row(name, partial(gains, tables, kx, kz, omega, 3), reference)
    for reynolds, m, k, value, omega, reference in PIPE:
        tables = line([0, 1], profile="poiseuille", reynolds=reynolds, axisymmetric=True)
        name = f"pipe, Re {reynolds}, m {m}, k {k}"
        yield Row(f"{name}: eigenvalue", partial(leading, tables, k, m, value), [value])
        yield Row(f"{name}: gains", partial(gains, tables, k, m, omega, 2), reference)
    for reynolds, swirl, m, k, *values in BATCHELOR:
        profile = {"u": "exp(-y^2)", "w": f"{swirl} * (1 - exp(-y^2)) / y"}
        for radius, value in zip((10, 20), values, strict=True):
            tables = line([0, radius], {"top": "moving-wall"}, profile=profile, reynolds=reynolds, axisymmetric=True)
            name = f"Batchelor, Re {reynolds}, m {m}, r < {radius}: eigenvalue"
            yield Row(name, partial(leading, tables, k, m, value, modes=1), [value])
    for inner, k, reynolds in ((1, 3.162, 68.1863), (19, 3.127, 184.986)):
        compute = partial(onset, partial(taylor_couette, inner), k, 0j, reynolds)
        yield Row(f"Taylor-Couette, inner radius {inner}: onset", compute, [reynolds])
    yield Row("Taylor-Couette, Re 100: eigenvalue", partial(leading, taylor_couette(1, 100), 3, 0, 0.12), [0.1230781])
    wave = 0.00373967 - 0.23752649j  # Orszag (1971), as is the onset
    yield Row("Orr-Sommerfeld, Re 10000: eigenvalue", partial(leading, poiseuille(1e4), 1, 0, wave), [wave])
    yield Row("Orr-Sommerfeld, k 1.02056: onset", partial(onset, poiseuille, 1.02056, -0.27j, 5772.22), [5772.22])
    for mode, speed in (("I", 1.21396512 - 0.01158512j), ("II", -0.29157293 - 0.01382113j)):
        yield Row(
            f"Couette, Mach 2, mode {mode}: eigenvalue", partial(supersonic_couette, -0.1j * speed), [-0.1j * speed]
        )
    for mach, reynolds, kelvin, wall, k, omega in MALIK:
        compute = partial(leading, plate(mach, reynolds, kelvin, wall), k, 0, -1j * omega, modes=1, digits=3)
        yield Row(f"plate, Mach {mach}, R {reynolds}: eigenvalue", compute, [-1j * omega])
    yield Row("plate, Mach 4.5: spatial", partial(spatial, plate(4.5, 1500, 121.01), 0.23), [0.253442 - 0.002774j])
    blasius = line([0, 100], profile="blasius", reynolds=998, displacement_thickness=1)
    yield Row("plate, Mach 0: spatial", partial(spatial, blasius, 0.1122), [0.308584 - 0.005707j])  # Jordinson (1970)
    yield Row("Orr-Sommerfeld, Re 6000: spatial", partial(spatial, poiseuille(6000), 0.26), [1.0004730 - 0.0008599j])


def main(rows: Callable[[], Iterator[Row]] = rows, description: str | None = __doc__) -> int:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("word", nargs="?", default="", help="of the rows' names")
    word, errors = parser.parse_args().word.lower(), [0.0]
    with tempfile.TemporaryDirectory() as folder:
        case = write_case(Path(folder))
        print(f"{'':52}{'computed':36}{'reference':36}error")
        for row in (row for row in rows() if word in row.name.lower()):
            computed = row.compute(case)
            errors.append(row.error(computed))
            ours, theirs = (", ".join(f"{value:.7g}" for value in values) for values in (computed, row.reference))
            print(f"{row.name:51} {ours:35} {theirs:35} {errors[-1]:.1e}", flush=True)
    return int(not np.max(errors) <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
