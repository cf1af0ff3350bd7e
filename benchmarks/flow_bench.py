"""What the rows of validate_flows.py share: a flow from tables, its eigenvalues and gains, and a checked number."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.parallel.runtime.libraries import MPI  # isort: skip  (before h5py)
import randres_hpc
from randres_hpc.flow import PreparedFlow, prepare
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.settings import FlowCase
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.settings.schema import from_table
from randres_hpc.wavenumbers import Wavenumbers

from triangulated import triangulated  # isort: skip  (after MPI, since meshio loads h5py)


@dataclass(frozen=True)
class Check:
    quantity: str
    value: float
    reference: float
    allowed: float

    @property
    def met(self) -> bool:
        return abs(self.value - self.reference) <= self.allowed


def relative(quantity: str, value: float, reference: float, fraction: float) -> Check:
    return Check(quantity, float(value), reference, fraction * abs(reference))


@dataclass(frozen=True)
class Bench:
    folder: Path
    coarse: bool
    jet: Path | None = None
    half_mesh: Path | None = None
    nasa: Path | None = None
    rae_mesh: Path | None = None
    on_triangles: bool = False
    comm: Any = field(default_factory=lambda: MPI.COMM_WORLD)

    def flow(self, coarse_refine: float, **tables: Any) -> PreparedFlow:
        tables["flow"] = {**tables["flow"], "store": self.folder / "baseflows"}
        tables["grid"] = {**tables["grid"], "refine": coarse_refine if self.coarse else 1}
        if self.on_triangles:
            tables = on_root(self.comm, lambda: triangulated(tables, self.folder / "triangles.msh"))
        return prepare(from_table(FlowCase, tables), self.comm, Reporter())

    def eigenvalues(self, flow: PreparedFlow, *near: tuple[float, float], kx: float = 0, kz: float = 0) -> np.ndarray:
        """ω + i·growth of the eigenvalue nearest each shift."""
        problem = LinearizedFlow(flow, self.comm).problem(Wavenumbers(kx, kz))
        spectra = [randres_hpc.eigenvalues(problem, near=[shift], modes=1).spectrum for shift in near]
        return np.array([spectrum.omega[0] + 1j * spectrum.growth_rate[0] for spectrum in spectra if spectrum])

    def gains(self, flow: PreparedFlow, omega: float, kz: float = 0, modes: int = 1, kx: float = 0) -> np.ndarray:
        problem = LinearizedFlow(flow, self.comm).problem(Wavenumbers(kx, kz))
        return randres_hpc.resolvent_analysis(problem, omega=[omega], modes=modes, discount_check=False).gain[0]
