"""The collection: stable operators with one eigenvalue planted in them, and flows whose stability is known."""

import itertools
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp

import randres_hpc
from benchmarks.mixing_layer import mixing_layer
from randres_hpc.case.models import ginzburg_landau

EXAMPLES = Path(randres_hpc.__file__).with_name("cases")
ONSETS = Path(__file__).parents[1] / "onset_cases"
Pencil = tuple[sp.spmatrix, np.ndarray]  # L and the diagonal of M

_NODE = 5  # the unknowns that are planted: one node of the mixing layer
_INFINITE_BEYOND = 1e7
_SWEEPS = ((1.0,), (0.5, 2.0), (2.0, 16.0))
_SINGLE = {"solver": "condensed", "precision": "single"}


@dataclass(frozen=True)
class Trial:
    name: str
    problem: Callable[[], randres_hpc.Problem]
    omegas: tuple[float, ...]
    discount: float
    is_unstable: bool  # the truth
    growth_rate: float | None = None  # of the only eigenvalue above the discount, if that is known exactly
    settings: dict[str, Any] = field(default_factory=dict)


def _unit_mass(operator: sp.spmatrix) -> Pencil:
    return operator, np.ones(operator.shape[0])


def _oscillators() -> Pencil:
    """Lightly damped, and normal."""
    generator = np.random.default_rng(0)
    rates, omegas = -(10 ** generator.uniform(-2, 0, 200)), generator.uniform(0, 6, 200)
    return _unit_mass(sp.block_diag([[[rate, -w], [w, rate]] for rate, w in zip(rates, omegas, strict=True)]))


def _convection() -> Pencil:
    """Real and far from normal: waves grow as they cross the domain."""
    return _unit_mass(sp.diags([3, -3.9, 1], [-1, 0, 1], (120, 120)))


def _constrained(is_real: bool) -> Pencil:
    """Random, with a constraint and its multiplier for every fourth unknown, as incompressibility and pressure are."""
    generator = np.random.default_rng(1)

    def scattered(rows: int) -> sp.spmatrix:
        values = generator.standard_normal((rows, 240)) + (
            0 if is_real else 1j * generator.standard_normal((rows, 240))
        )
        return sp.csr_matrix(values * (generator.random((rows, 240)) < 0.02))

    coupling, constraints = scattered(240), scattered(60) + sp.eye(60, 240)
    dynamics = coupling - coupling.conj().T - sp.diags(10 ** generator.uniform(-2, 1.5, 240) - 0.25)
    mass = np.concatenate([generator.uniform(0.5, 2, 240), np.zeros(60)])
    return sp.bmat([[dynamics, -constraints.conj().T], [constraints, None]]), mass


# Each with its discount and its settings. The layer at k_z = 1 is complex, but real once w is multiplied by i.
BACKGROUNDS: dict[str, tuple[Callable[[], Pencil], float, dict[str, Any]]] = {
    "ginzburg-landau": (lambda: _unit_mass(ginzburg_landau(300)[0]), 0.0, {}),
    "oscillators": (_oscillators, 0.0, {}),
    "convection": (_convection, 0.0, {}),
    "constrained-real": (partial(_constrained, True), 0.0, {}),
    "constrained-complex": (partial(_constrained, False), 0.0, {}),
    "layer-kz0": (lambda: _unit_mass(mixing_layer(20, 10, 0.0)["L"]), 0.22, _SINGLE),
    "layer-kz1": (lambda: _unit_mass(mixing_layer(20, 10)["L"]), 0.17, {}),
    "layer-kz1-single": (lambda: _unit_mass(mixing_layer(20, 10)["L"]), 0.17, _SINGLE),
}


@cache
def _background(name: str) -> Pencil:
    return BACKGROUNDS[name][0]()


def largest_growth_rate(name: str) -> float:
    """Of a background, by dense algebra. The truth of its trials rests on this being below its discount."""
    operator, mass = _background(name)
    values = scipy.linalg.eigvals(operator.toarray(), None if (mass == 1).all() else np.diag(mass))
    return float(values[abs(values) < _INFINITE_BEYOND].real.max())


def _planted(name: str, value: complex, seed: int) -> randres_hpc.Problem:
    """The background drives the new unknowns, or they drive it. Either way, the eigenvalues are those of the two."""
    operator, mass = _background(name)
    generator, size = np.random.default_rng(seed), len(mass)
    block = -np.identity(_NODE) + np.diag([0, 0, 0.5, 0], 1) * (not name.startswith("layer"))
    if np.iscomplexobj(operator) and not name.startswith("layer"):
        block = block + np.diag([1 + value, 0, 0, 0, 0])
    else:
        block[:2, :2] = (
            [[value.real, -value.imag], [value.imag, value.real]] if value.imag else [[value.real, 0], [1, -1]]
        )
    places = _NODE * generator.choice(np.count_nonzero(mass) // _NODE, 8, replace=False)
    link = sp.csr_matrix((generator.standard_normal(8), (np.arange(8) % 2, places)), (_NODE, size))
    blocks = [[operator, None], [link, sp.csr_matrix(block)]] if seed % 2 else [[operator, link.T], [None, block]]
    whole_mass = np.concatenate([mass, np.ones(_NODE)])
    return randres_hpc.Problem(sp.bmat(blocks, "csr"), mass=whole_mass, fixed_rows="keep")


def planted_trials(draws: int) -> Iterator[Trial]:
    """The eigenvalue is steady, near a frequency asked for, among them, or far above; one in four is stable."""
    places = ("steady", "near", "among", "far")
    for draw, (name, (_, discount, settings)), place in itertools.product(range(draws), BACKGROUNDS.items(), places):
        label = f"{name}/{place}/{draw}"
        seed = zlib.crc32(label.encode())
        generator = np.random.default_rng(seed)
        omegas = _SWEEPS[draw % len(_SWEEPS)]
        shares = {"steady": (0, 0), "near": (0.9, 1.1), "among": (-1, 1), "far": (1.5, 4)}[place]
        omega = max(omegas) * generator.uniform(*shares)
        excess = 10 ** generator.uniform(-2.7, -0.3) * max(1, abs(omega)) * (-0.1 if generator.random() < 0.25 else 1)
        problem = partial(_planted, name, complex(discount + excess, -omega), seed)
        yield Trial(label, problem, omegas, discount, excess > 0, discount + excess if excess > 0 else None, settings)


def flow_trials(store: Path) -> Iterator[Trial]:
    """Coarse grids, well to either side of the published onsets. Base flows are kept in `store`."""

    def case(
        path: Path, reynolds: float, refine: float | None, omega: float, is_unstable: bool, **wavenumbers: float
    ) -> Trial:
        tables = {"flow": {"reynolds": reynolds, "store": store}, "grid": {"refine": refine} if refine else {}}
        label = "/".join([path.stem, f"Re{reynolds:g}", *(f"{key}{value:g}" for key, value in wavenumbers.items())])
        return Trial(
            label, partial(randres_hpc.load_problem, path, **tables, **wavenumbers), (omega,), 0.0, is_unstable
        )

    for reynolds, kz in ((40, 0), (50, 0), (40, 0.5), (60, 0.2)):
        yield case(EXAMPLES / "cylinder.toml", reynolds, 0.4, 0.7, reynolds > 47, kz=kz)
    for kz in (0, 0.9):
        yield case(EXAMPLES / "step.toml", 500, 0.4, 0.47, False, kz=kz)
    for reynolds, kz in ((1000, 1.62), (10000, 0), (10000, 0.2)):
        yield case(EXAMPLES / "channel.toml", reynolds, 0.6, 0, reynolds > 5772, kz=kz)
    for reynolds in (70, 90, 100):
        yield case(ONSETS / "expansion.toml", reynolds, 0.4, 0.5, reynolds > 81, kz=0)
    for reynolds, kz in itertools.product((4000, 10000), (0, 0.2)):
        yield case(ONSETS / "poiseuille.toml", reynolds, None, 0.3, reynolds > 5772, kx=1, kz=kz)
    for reynolds in (60, 72, 100):
        yield case(ONSETS / "taylor-couette.toml", reynolds, None, 0.1, reynolds > 68.2, kx=3.16)


def file_trials(jet: Path | None, airfoil: Path | None) -> Iterator[Trial]:
    """The operators of the speed benchmark. Their growth rates, 2.45 and 1.25, are the fastest that were found."""

    def problem(path: Path) -> randres_hpc.Problem:
        arrays = scipy.io.loadmat(path)
        return randres_hpc.Problem(arrays["L"], mass=arrays.get("mass"), fixed_rows="keep")

    for discount in (0, 0.15, 0.25, 3) if jet else ():
        yield Trial(f"jet/{discount:g}", partial(problem, jet), (4,), discount, discount < 2.45)
    for discount in (0.33, 1, 1.5) if airfoil else ():
        yield Trial(f"airfoil/{discount:g}", partial(problem, airfoil), (16,), discount, discount < 1.25)
