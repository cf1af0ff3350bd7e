"""While it solves or writes, no rank has an array with a row for each node or element of a volume."""

import gc
import traceback

import numpy as np
import pytest

from randres_hpc.cli.main import main
from randres_hpc.flow.steady import store
from randres_hpc.results.model import sensitivity
from randres_hpc.results.storage import spaces
from randres_hpc.solvers.solver import Solver

pytestmark = pytest.mark.parallel

LINES = np.linspace(0, 2, 13), np.linspace(-1, 1, 7), np.linspace(0, 1, 11)
NODES, ELEMENTS = 13 * 7 * 11, 12 * 6 * 10
BOUNDARY = '[boundary]\nleft = "inlet"\n' + "".join(f'{side} = "wall"\n' for side in ("bottom", "top", "front", "back"))
MEAN = 'file = "mean.npz"\neddy_viscosity = "nut"\n[grid]\nkind = "data"\norder = 2\n'
BOX = '[grid]\nkind = "rectangle"\norder = 2\nx = [0, 2]\ny = [-1, 1]\nz = [0, 1]\n'
BOX += f"dx = {2 / 12}\ndy = {2 / 6}\ndz = {1 / 10}\n"
GAIN = "run --omega 1 --modes 1 --tol 0.1 --groups 1 --solver mumps --discount 1 -o {}/results"
RUNS = {
    "a computed flow": (BOX, ["baseflow -o {}/flow.h5 --loads {}/loads.json", f"{GAIN} --sensitivity"]),
    "a mean flow": (MEAN, ["check", "eigs --near 0 0 --modes 1 --tol 0.1 --groups 1 --solver mumps -o {}/results"]),
    "a flow computed from a mean": (f"solve = true\n{MEAN}".replace('eddy_viscosity = "nut"\n', ""), ["check"]),
}


def write_mean(path):
    x, y, z = np.meshgrid(*LINES, indexing="ij")
    u = 4 * (1 - y**2) * z * (1 - z)
    np.savez(path, x=x, y=y, z=z, u=u, v=0 * u, w=0 * u, nut=0.01 * u)


def whole_arrays():
    """The shapes of the live arrays that have a row or an entry for each node, element or unknown."""
    found = gc.get_referents(*gc.get_objects())
    found += [value for frame, _ in traceback.walk_stack(None) for value in frame.f_locals.values()]
    arrays = []
    while found:  # the collector does not list a tuple or dict that holds only arrays
        arrays += [own for own in found if type(own) is np.ndarray]
        found = gc.get_referents(*(own for own in found if type(own) in (tuple, dict) and not gc.is_tracked(own)))
    arrays += [own.base for own in arrays if type(own.base) is np.ndarray]
    return {own.shape for own in arrays if {NODES, ELEMENTS, 5 * NODES} & set(own.shape) or own.size == NODES}


@pytest.fixture
def seen(monkeypatch):
    """Of each moment that was looked at, the whole arrays."""
    found = {}

    def watch(owner, name):
        def watched(*arguments, **keywords):
            found.setdefault(f"{owner.__name__}.{name}", set()).update(whole_arrays())
            return original(*arguments, **keywords)

        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, watched)

    for owner, name in ((Solver, "close"), (store, "writing"), (spaces, "writing"), (sensitivity, "writing")):
        watch(owner, name)
    return found


@pytest.mark.parametrize("name", RUNS)
def test_only_a_lone_rank_has_whole_arrays(name, seen, comm, shared_tmp_path):
    tables, commands = RUNS[name]
    case = shared_tmp_path / "case.toml"
    if comm.rank == 0:
        write_mean(case.with_name("mean.npz"))
        # Without a gas, each of three ranks would have as many velocities as there are nodes.
        case.write_text(f'[flow]\nreynolds = 5\nmach = 0.2\nstore = "flows"\n{tables}{BOUNDARY}')
    comm.Barrier()
    for command in commands:
        word, *options = (word.format(shared_tmp_path) for word in command.split())
        assert main([word, str(case), *options]) in (0, 3)
    for moments in comm.allgather(seen):
        assert "Solver.close" in moments
        assert all(moments.values()) if comm.size == 1 else not any(moments.values()), moments
