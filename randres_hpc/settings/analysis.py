"""The settings of an analysis, defined once for flags, case files and the Python API."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from randres_hpc.errors import InputError
from randres_hpc.settings.schema import identity_of, setting
from randres_hpc.settings.solvers import SolverName, SolverRequest
from randres_hpc.settings.values import MOST_COUNT, MOST_VALUES, parse_part, parse_values

DEFAULT_TOLERANCE = 1e-4
FREQUENCY_KEYS = ("omega", "strouhal", "phase_speed")  # the ways to give the frequencies
_neutral = partial(setting, affects_results=False)  # a folder may be resumed under another value
# The keys that every run.json has had, even at their defaults. The list is closed: a new setting needs no entry.
_ALWAYS_RECORDED = ("velocity", "length", "discount", "convention", "modes", "tol", "method", "sketch",
    "power_iterations", "iteration", "orthogonalize", "test_matrix", "real_test_matrix", "seed", "slepc_type",
    "subspace", "solver", "preconditioner", "precision", "store_modes")  # fmt: skip


def _values(help: str) -> Any:
    return _neutral(None, help, parse=parse_values, nargs="+", action="extend", metavar="VALUE")


@dataclass(frozen=True)
class Settings:
    omega: tuple[float, ...] | None = _values("angular frequencies: values, START:STOP:COUNT or START:STOP:COUNT:log")
    strouhal: tuple[float, ...] | None = _values("Strouhal numbers in place of omega = 2 pi St velocity / length")
    phase_speed: tuple[float, ...] | None = _values("speeds c along x in place of omega = c kx")
    velocity: float = setting(1.0, "the velocity in the Strouhal number", above=0)
    length: float = setting(1.0, "the length in the Strouhal number", above=0)
    kx: tuple[float, ...] | None = _values("streamwise wavenumbers of a parallel or periodic flow; default 0")
    kz: tuple[float, ...] | None = _values("spanwise or azimuthal wavenumbers of a flow, such as 0 20pi; default 0")
    adaptive: float | None = _neutral(
        None, "add frequencies until the curve of the leading gain has this relative error", above=0, below=1
    )
    discount: float | Literal["auto"] = setting(0.0, "beta, above the largest growth rate; auto finds it", minimum=0)
    discount_check: bool = _neutral(True, "warn of eigenvalues found above the discount")
    grid_error: bool = _neutral(False, "estimate the error that a flow's grid leaves in each gain or eigenvalue")
    grid_tol: float | None = _neutral(
        None, "adapt a flow's mesh until that error of the leading one is under E", above=0, below=1, metavar="E"
    )
    domain_error: bool = _neutral(False, "measure how a flow's open boundaries and sponge change the result")
    sensitivity: bool = _neutral(False, "store how a flow's leading gain or eigenvalue depends on the base flow")
    convention: Literal["minus", "plus"] = setting("minus", "the sign in exp(-i omega t) or exp(+i omega t)")

    modes: int = setting(
        3, "singular triplets, or eigenvalues for each shift", minimum=1, maximum=MOST_COUNT, metavar="N"
    )
    tol: float | None = setting(None, "the residual to reach; default 1e-4, and 1e-8 for eigs", above=0, below=1)
    method: Literal["randomized", "halko", "slepc"] = setting("randomized", "the SVD algorithm; slepc is Lanczos")
    sketch: int | None = setting(None, "columns of the test matrix, at least the modes", minimum=1, metavar="K")
    power_iterations: int | None = setting(
        None, "a fixed number, in place of tol; 0 is the plain sketch", minimum=0, maximum=MOST_COUNT, metavar="Q"
    )
    iteration: Literal["subspace", "power"] = setting("subspace", "power steps with or without a QR per solve")
    orthogonalize: bool = setting(True, "with power_iterations, end by an SVD of the responses")
    test_matrix: Literal["gaussian", "orthonormal", "rademacher", "sparse", "physics"] | None = setting(
        None, "default physics where the shear is known, else gaussian"
    )
    real_test_matrix: bool = setting(False, "draw real entries, as Ribeiro, Yeh and Taira (2020) do")
    seed: int = setting(0, "the random seed of the test matrix", minimum=0)
    slepc_type: Literal["trlanczos", "cross"] = setting("trlanczos", "thick-restart Lanczos, or the cross product")
    subspace: int | None = setting(None, "the most vectors held between restarts", minimum=2, metavar="N")

    solver: SolverName = setting("auto", "condensed is multifrontal LU; auto takes the quickest that fits")
    preconditioner: Literal["ilu", "jacobi"] = setting("ilu", "for gmres and bicgstab")
    precision: Literal["auto", "double", "single"] = setting("auto", "the precision of the LU factors")
    out_of_core: Path | None = _neutral(None, "keep MUMPS's factors on disk, in this folder", metavar="DIR")
    groups: int | Literal["auto"] = _neutral("auto", "groups of ranks that take different points", minimum=1)
    part: tuple[int, int] | None = _neutral(
        None, "take every N-th point from the I-th", parse=parse_part, metavar="I/N"
    )
    store_modes: Literal["double", "single", "none"] = setting("double", "the precision of stored modes")
    output: Path | None = _neutral(None, "the results folder; default results", short="-o", metavar="DIR")

    def __post_init__(self) -> None:
        if len(given := [key for key in FREQUENCY_KEYS if getattr(self, key)]) > 1:
            raise InputError(f"{given[0]} and {given[1]} are both given: keep one")
        if (points := math.prod(len(each or (0,)) for each in (self._frequencies, self.kx, self.kz))) > MOST_VALUES:
            names = "frequencies, kx and kz" if self.kx else "frequencies and kz"
            raise InputError(f"the {names} make {points:,} points: a sweep takes at most {MOST_VALUES:,}")
        if self.sketch is not None and self.sketch < self.modes:
            raise InputError(f"sketch ({self.sketch}) must be at least modes ({self.modes})")
        if self.method == "slepc" and self.power_iterations is not None:
            raise InputError("power_iterations does not apply to the method slepc, which iterates to tol")
        if self.subspace is not None and self.subspace < (least := self._least_subspace()):
            raise InputError(f"subspace ({self.subspace}) must be at least {least} for these modes and this method")
        if self.adaptive and (self.part or len(self._frequencies) < 2):
            raise InputError("adaptive needs a band, such as --omega -2 2, and cannot be split with part")
        if self.grid_tol and self.part:
            raise InputError("grid_tol adapts one mesh to all points, and cannot be split with part: adapt it first")
        if self.sensitivity and self.store_modes == "none":
            raise InputError("sensitivity is computed from the modes: leave store_modes out")
        if self.out_of_core and (self.solver not in ("auto", "mumps") or not self.out_of_core.is_dir()):
            raise InputError(f"out_of_core needs the solver mumps and a folder that exists, not {self.out_of_core}")

    @property
    def omegas(self) -> tuple[float, ...]:
        """The frequencies. Phase speeds give other ones at each k_x: see `at_kx`."""
        if self.phase_speed:
            return tuple(dict.fromkeys(omega for kx in self.kx or (0.0,) for omega in self.at_kx(kx).omegas))
        return self.omega or tuple(2 * math.pi * value * self.velocity / self.length for value in self.strouhal or ())

    def at_kx(self, kx: float) -> Self:
        """The settings at one k_x, with frequencies in place of phase speeds. A positive speed is along +x."""
        if not self.phase_speed:
            return self
        omegas = dict.fromkeys(-self.time_sign * speed * kx + 0.0 for speed in self.phase_speed)
        return replace(self, phase_speed=None, omega=tuple(omegas), adaptive=self.adaptive if kx else None)

    @property
    def solver_request(self) -> SolverRequest:
        return SolverRequest(self.solver, self.precision, self.preconditioner, self.out_of_core)

    def require_frequencies(self) -> None:
        if not self._frequencies:
            raise InputError(
                "no frequency is given: add --omega, --strouhal or --phase-speed, with values or START:STOP:COUNT"
            )

    def strouhal_at(self, omega: float) -> float:
        return float(f"{omega * self.length / (2 * math.pi * self.velocity):.14g}")

    @property
    def time_sign(self) -> int:
        """The sign in exp(±iωt)."""
        return 1 if self.convention == "plus" else -1

    @property
    def tolerance(self) -> float | None:
        """The residual to reach; None for a fixed number of power iterations, unless `tol` is given too."""
        return self.tol or (DEFAULT_TOLERANCE if self.power_iterations is None else None)

    @property
    def columns(self) -> int:
        """The columns of the test matrix Ω: few for block Lanczos, oversampled for fixed power iterations."""
        return self.sketch or (self.modes + 1 if self.power_iterations is None else max(10, self.modes + 5))

    def identity(self) -> dict[str, Any]:
        """The settings that all points of a results folder share, as `run.json` records them."""
        return identity_of(self, _ALWAYS_RECORDED) | {"tol": self.tolerance}

    @property
    def _frequencies(self) -> tuple[float, ...]:
        return self.omega or self.strouhal or self.phase_speed or ()

    def _least_subspace(self) -> int:
        return self.modes + 1 if self.method == "slepc" else 3 * self.columns
