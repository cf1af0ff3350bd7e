import numpy as np
import pytest

from randres_hpc.flow.mean.loading import load_mean_flow
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.reporter import LineReporter
from randres_hpc.settings.schema import from_table


class Bench:
    """Saves and loads mean flows in a scratch folder, and keeps what is reported."""

    def __init__(self, folder):
        self.folder, self.lines = folder, []
        self.report = LineReporter(self.lines.append)

    @property
    def log(self):
        return "\n".join(self.lines)

    def load(self, source, mach=0.3, axisymmetric=False, eddy_viscosity=None, sponge=None, axes=2, **table):
        """`source` is a path, the text of a file, or arrays by name."""
        if isinstance(source, dict):
            np.savez(self.folder / "mean.npz", **source)
            source = self.folder / "mean.npz"
        elif isinstance(source, str):
            (self.folder / "mean.dat").write_text(source, encoding="utf-8")
            source = self.folder / "mean.dat"
        self.lines.clear()
        settings = from_table(MeanFlowSettings, table, "mean.")
        further = {"eddy_viscosity": eddy_viscosity, "sponge": sponge, "axes": axes}
        return load_mean_flow(
            source, settings, mach=mach, gamma=1.4, axisymmetric=axisymmetric, report=self.report, **further
        )

    def at(self, mean, points, **options):
        points = np.asarray(points, complex)
        return mean.on(points.real, points.imag, self.report, **options)

    @staticmethod
    def layer(points):
        """A shear layer on [0, 2] × [0, 1], with no symmetry that could hide a transposition."""
        x, y = points.real, points.imag
        u = np.tanh(3 * y / (1 + 0.2 * x)) / np.tanh(3)
        temperature = 1 + 0.1 * (1 - u**2)
        return np.array([1 / temperature + 0.01 * x * y, u, 0.05 * x * y, 0.02 * np.sin(x + y), temperature])

    def arrays(self, points, names="x y rho u v w T"):
        return dict(zip(names.split(), [points.real, points.imag, *self.layer(points)], strict=True))

    @staticmethod
    def grid(nx=25, ny=18):
        return np.linspace(0, 2, nx)[:, None] + 1j * np.linspace(0, 1, ny) ** 1.3

    @staticmethod
    def cloud(count, seed=0):
        return np.random.default_rng(seed).random((count, 2)) @ [2, 1j]

    def error(self, mean):
        """The largest difference from the shear layer, well inside it."""
        probes = 0.1 + 0.05j + 0.9 * self.cloud(300, seed=99)
        return abs(self.at(mean, probes) - self.layer(probes)).max()


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
