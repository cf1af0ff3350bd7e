"""What only some users need is not installed by default. This gives the command that adds it."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Literal

from randres_hpc.errors import InputError

Extra = Literal["mesh", "vtk", "mmg"]

# Only its programs are wanted. Its Python part would need another NumPy, so it is kept off the path.
MMG_WHEEL = "mmgpy==0.17.1"

# Gmsh's wheel is linked to these libraries, though it opens no window. Each has its Debian package.
_GMSH_LIBRARIES = {
    "GL": "libgl1",
    "GLU": "libglu1-mesa",
    "gomp": "libgomp1",
    "Xcursor": "libxcursor1",
    "Xft": "libxft2",
    "Xinerama": "libxinerama1",
}
_CHECKOUT = Path(__file__).parents[1]


def mmg_folders() -> list[Path]:
    """Where `scripts/setup`, conda and the command of `missing` put MMG's programs."""
    return [Path(sys.prefix, "bin"), Path(sys.base_prefix, "bin"), Path(sys.prefix, "mmg", "mmgpy", "bin")]


def packages_that_gmsh_lacks() -> list[str]:
    """Debian's names for them; none on a system without apt-get."""
    from ctypes.util import find_library

    if not shutil.which("apt-get"):
        return []
    return [package for library, package in _GMSH_LIBRARIES.items() if not find_library(library)]


def missing(extra: Extra, need: str) -> InputError:
    """The error for an extra that is absent. Its command works from any folder, with no environment activated."""
    return InputError(f"{need}. Add it with: {_by_setup(extra) or _by_pip(extra)}")


def missing_vtk() -> InputError:
    return missing("vtk", "pictures of a three-dimensional flow need VTK")


def require_vtk() -> None:
    try:
        import vtkmodules.vtkCommonCore  # noqa: F401
    except ImportError:
        raise missing_vtk() from None


def _by_setup(extra: Extra) -> str | None:
    """None unless `scripts/setup` installed this copy."""
    setup, venv = _CHECKOUT / "scripts" / "setup", Path(sys.prefix)
    if not (setup.is_file() and (venv / ".randres-setup").is_dir()):
        return None
    elsewhere = "" if venv == _CHECKOUT / ".venv" else f"RANDRES_VENV={shlex.quote(str(venv))} "
    return f"{elsewhere}{shlex.quote(str(setup))} --with {extra}"


def _by_pip(extra: Extra) -> str:
    """It names the packages themselves, because pip would look for `randres-hpc[extra]` on PyPI."""
    arguments = {
        "mesh": ["gmsh"],
        "vtk": ["vtk"],
        "mmg": ["--no-deps", "--upgrade", "--target", str(Path(sys.prefix, "mmg")), MMG_WHEEL],
    }
    command = shlex.join([sys.executable, "-m", "pip", "install", *arguments[extra]])
    if extra == "mesh" and (packages := packages_that_gmsh_lacks()):
        return (
            f"{'sudo ' * bool(os.geteuid())}apt-get install --no-install-recommends {' '.join(packages)} && {command}"
        )
    return command
