import os
import random
import shutil
import sys
import tempfile
from itertools import groupby
from pathlib import Path

import pytest
from launching import run_python

REFERENCE_DATA = Path(os.environ.get("RANDRES_REFERENCE_DATA", Path(__file__).resolve().parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party reference files, which the project does not ship."""
    if not (REFERENCE_DATA / "data").is_dir():
        reason = f"no reference data in {REFERENCE_DATA}; RANDRES_REFERENCE_DATA names another folder"
        if os.environ.get("RANDRES_REQUIRE_REFERENCE_DATA") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    return REFERENCE_DATA


@pytest.fixture(scope="session")
def comm():
    from randres_hpc.parallel.runtime.libraries import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_tmp_path(comm):
    """One scratch folder for all ranks."""
    folder = Path(comm.bcast(tempfile.mkdtemp(prefix="randres-test-") if comm.rank == 0 else None))
    yield folder
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture
def write_case(comm, shared_tmp_path):
    """Write a case file that all ranks read."""

    def write(text):
        if comm.rank == 0:
            (shared_tmp_path / "case.toml").write_text(text)
        comm.Barrier()
        return shared_tmp_path / "case.toml"

    return write


@pytest.fixture
def monkeypatch(monkeypatch):
    """Pytest's, and also undone in a module that was first imported under a patch and so kept its own copy."""
    earlier = set(sys.modules)
    yield monkeypatch
    imported = [sys.modules[name] for name in set(sys.modules) - earlier if name.startswith("randres_hpc")]
    for target, name, original in reversed(monkeypatch._setattr):
        for module in imported:
            if module is not target and name in vars(module) and vars(module)[name] is getattr(target, name, None):
                setattr(module, name, original)


@pytest.fixture(scope="session")
def randres():
    """Run the command in a process of its own, under a real mpirun when `ranks` is above 1."""

    def run(*arguments, ranks=1, cwd=None, timeout=300, env=None):
        return run_python("-m", "randres_hpc", *arguments, ranks=ranks, cwd=cwd, timeout=timeout, env=env)

    return run


def pytest_addoption(parser):
    parser.addoption("--cases", type=int, help="run each test with at most this many of its parameter sets")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """The choice is seeded by the test's name, so that all ranks make the same."""
    if most := config.getoption("--cases"):
        chosen = set()
        for name, group in groupby(items, lambda item: item.nodeid.partition("[")[0]):
            cases = list(group)
            chosen.update(random.Random(name).sample(cases, min(most, len(cases))))
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = [item for item in items if item in chosen]


def pytest_runtest_logreport(report):
    """Under mpirun the other ranks would wait for a failed one for ever."""
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi is not None and mpi.COMM_WORLD.size > 1:
        print(f"\n{report.nodeid} failed on rank {mpi.COMM_WORLD.rank}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        mpi.COMM_WORLD.Abort(1)
