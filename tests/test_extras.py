"""An extra that is absent gets one message, at once, whose command suits the way randres was installed."""

import os
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from launching import ENVIRONMENT, run_python

from randres_hpc import extras
from randres_hpc.flow.adaptation import mmg

ROOT = Path(__file__).parents[1]
DUCT = """
omega = 1
flow = { reynolds = 10, mach = 0 }
grid = { kind = "rectangle", x = [0, 1], dx = 0.5, y = [0, 1], dy = 0.5, z = [0, 1], dz = 0.5 }
boundary = { left = "inlet", bottom = "wall", top = "wall" }
"""


def broken(folder, module, error="ImportError"):
    """The variables with which importing the module fails."""
    (folder / "hidden").mkdir()
    (folder / "hidden" / f"{module}.py").write_text(f"raise {error}")
    paths = [str(folder / "hidden"), *filter(None, [ENVIRONMENT.get("PYTHONPATH")])]
    return {"PYTHONPATH": os.pathsep.join(paths)}


def command_for(extra):
    return shlex.split(str(extras.missing(extra, "it is needed")).partition("Add it with: ")[2])


@pytest.fixture
def venv(tmp_path, monkeypatch):
    """As if randres ran in this one."""
    folder = tmp_path / "my venv"
    folder.mkdir()
    monkeypatch.setattr(sys, "prefix", str(folder))
    monkeypatch.setattr(sys, "base_prefix", str(folder))
    monkeypatch.setattr(sys, "executable", str(folder / "bin/python"))
    return folder


@pytest.mark.parametrize(("command", "ranks"), [("baseflow", 2), ("check", 1)])
def test_a_volumes_picture_is_refused_before_its_base_flow(randres, tmp_path, command, ranks):
    (tmp_path / "duct.toml").write_text(DUCT)
    hidden = broken(tmp_path, "vtkmodules")
    finished = randres(command, "duct.toml", "--plot", "flow.png", "--ranks", ranks, cwd=tmp_path, env=hidden)
    assert finished.returncode == 2
    assert finished.stderr.count("need VTK. Add it with: ") == len(finished.stderr.splitlines()) == 1
    assert "grid: " in finished.stdout and "base flow" not in finished.stdout


@pytest.mark.parametrize(
    ("error", "said"), [("ImportError", "needs Gmsh. Add it with: "), ("OSError('libGLU.so.1')", "(libGLU.so.1)")]
)
def test_meshing_without_gmsh_or_its_libraries(randres, tmp_path, error, said):
    script = ROOT / "randres_hpc/cases/tandem.geo"
    finished = randres("mesh", script, "-o", "tandem.msh", cwd=tmp_path, env=broken(tmp_path, "gmsh", error))
    assert finished.returncode == 2
    assert finished.stderr.count(said) == len(finished.stderr.splitlines()) == 1


def test_the_controller_without_python_control(tmp_path):
    finished = run_python(ROOT / "randres_hpc/cases/wake-feedback.py", env=broken(tmp_path, "control"))
    assert finished.returncode == 1
    assert shlex.split(finished.stderr.partition("Add it with: ")[2]) == [
        sys.executable,
        "-m",
        "pip",
        "install",
        "control",
    ]


@pytest.mark.parametrize("extra", ["mesh", "vtk", "mmg"])
def test_what_setup_installed_is_extended_by_setup(venv, extra):
    (venv / ".randres-setup").mkdir()
    assert command_for(extra) == [f"RANDRES_VENV={venv}", str(ROOT / "scripts/setup"), "--with", extra]
    assert f'"--with {extra}"' in (ROOT / "scripts/setup").read_text()


@pytest.mark.parametrize("extra", ["mesh", "vtk"])
def test_any_other_copy_is_extended_by_its_own_pip(venv, monkeypatch, extra):
    monkeypatch.setattr("ctypes.util.find_library", lambda name: name)
    (needed,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"][extra]
    assert command_for(extra) == [str(venv / "bin/python"), "-m", "pip", "install", needed.partition(">")[0]]


def test_the_command_for_gmsh_also_adds_the_libraries_that_it_lacks(venv, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None if name == "GLU" else name)
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    words = command_for("mesh")
    assert words[:3] == ["sudo", "apt-get", "install"] and words[-1] == "gmsh"
    assert [word for word in words if word.startswith("lib")] == ["libglu1-mesa"]


def test_mmg_is_found_where_the_command_puts_it(venv, monkeypatch):
    monkeypatch.setenv("PATH", "")
    words = command_for("mmg")
    program = Path(words[words.index("--target") + 1], "mmgpy/bin/mmg2d_O3")
    program.parent.mkdir(parents=True)
    program.touch(0o755)
    assert mmg.program(2) == str(program)
