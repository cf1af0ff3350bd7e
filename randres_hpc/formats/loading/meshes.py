"""Read an unstructured mesh with named boundaries, or a structured grid; or make a mesh from a Gmsh script."""

import hashlib
import shutil
import tempfile
from pathlib import Path

import numpy as np

from randres_hpc import extras
from randres_hpc.errors import InputError, naming
from randres_hpc.formats.io.contents import Hints
from randres_hpc.formats.io.input_file import InputFile, is_hdf5
from randres_hpc.formats.io.unsupported import refuse_by_content
from randres_hpc.formats.loading.arrays import contents_of, dense_arrays
from randres_hpc.formats.meshes.contents import MeshFile, VolumeFile, mesh_of
from randres_hpc.formats.meshes.freefem import starts_as_freefem
from randres_hpc.formats.meshes.gmsh import read_gmsh
from randres_hpc.formats.meshes.gmsh_script import unsafe_word
from randres_hpc.formats.meshes.plot3d import read_plot3d
from randres_hpc.formats.registry import FREEFEM_MESH, Format, flow_format, mesh_format, names_of
from randres_hpc.reporter import Reporter
from randres_hpc.scratch import whole_file

_ARRAY_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".hdf")


def read_mesh_file(path: Path) -> MeshFile | VolumeFile:
    source = InputFile.at(path)
    if source.suffix == ".geo":
        raise InputError(
            f"{path} is a script for Gmsh, which can run commands: if you trust it, run 'randres mesh {path}', "
            "and name the .msh file that this writes. Only --grid-tol meshes a plain script itself"
        )
    return mesh_in(source, mesh_format(source) or (FREEFEM_MESH if starts_as_freefem(source) else flow_format(source)))


def mesh_in(source: InputFile, known: Format | None) -> MeshFile | VolumeFile:
    if known is None or known.mesh is None:
        raise InputError(
            f"{source} is no mesh in a format that randres reads ({names_of('mesh')}): convert it to one of them. "
            'A structured grid needs grid.kind = "file", and the cells of flow.file need grid.kind = "data"'
        )
    try:
        return mesh_of(*known.mesh(source))
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None


def read_grid(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and which points are solid, each [i, j]."""
    if not path.is_file():
        raise InputError(f"grid.file: there is no file {path}")
    source = InputFile.at(path)
    if source.suffix == ".geo" or mesh_format(source):
        raise InputError(f'{path} is for an unstructured mesh: set grid.kind = "mesh"')
    holds_arrays = source.bytes_at(0, 6).startswith((b"PK\x03\x04", b"MATLAB")) or is_hdf5(source)
    if not holds_arrays and source.suffix not in _ARRAY_SUFFIXES:
        if known := flow_format(source):
            raise InputError(
                f"{source} is in the format {known.name}: a grid file is Plot3D, .npz, .mat or HDF5. For the grid of "
                'the mean flow, set grid.kind = "data"'
            )
        refuse_by_content(source)
        return read_plot3d(source)
    arrays = {name.lower(): np.squeeze(values) for name, values in dense_arrays(contents_of(source, Hints())).items()}
    if "x" not in arrays or "y" not in arrays:
        raise InputError(f"{path}: a grid needs arrays named x and y, but there are {', '.join(arrays) or 'none'}")
    x, y = arrays["x"], arrays["y"]
    if x.ndim == y.ndim == 1:
        x, y = np.meshgrid(x, y, indexing="ij")
    solid = arrays.get("solid", np.zeros(x.shape)) != 0
    if x.ndim != 2 or not x.shape == y.shape == solid.shape or np.iscomplexobj(x + y):
        raise InputError(
            f"{path}: x, y and any 'solid' must be real two-dimensional arrays of one shape (or x and y two vectors), "
            f"not {x.shape}, {y.shape} and {solid.shape}"
        )
    return x, y, solid


def mesh_script(script: Path, output: Path, report: Reporter) -> MeshFile | VolumeFile:
    """Run a script, which is a program, so only on request. Write its mesh only if randres can read that."""
    if not script.is_file():
        raise InputError(f"there is no file {script}")
    if script.suffix.lower() != ".geo" or output.suffix.lower() != ".msh":
        raise InputError(f"name a script that ends in .geo and a mesh that ends in .msh, not {script} and {output}")
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder, "mesh.msh")
        _run_gmsh(script, written, report)
        with naming(f"the mesh of {script}"):
            mesh = mesh_of(*read_gmsh(InputFile.at(written)))
        try:
            with whole_file(output) as temporary:
                shutil.copyfile(written, temporary)
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror or error}") from None
    return mesh


def mesh_harmless_script(script: Path, folder: Path, report: Reporter) -> Path:
    """The mesh in `folder` of a script that only states a geometry. Its cells are cubic, to follow the true walls."""
    text = InputFile.at(script).text()
    if word := unsafe_word(text):
        raise InputError(
            f"{script} is a script for Gmsh, and its '{word}' may do more than make a mesh: if you trust it, run "
            f"'randres mesh {script}', and name the .msh file that this writes"
        )
    output = folder / f"start-{hashlib.sha256(text.encode()).hexdigest()[:10]}.msh"
    if not output.exists():
        with tempfile.TemporaryDirectory() as scratch:  # Gmsh would also run a file of options beside the script
            copy = Path(scratch, script.name)
            copy.write_text(f"{text}\nMesh.ElementOrder = 3;\nMesh.HighOrderOptimize = 1;\n", "utf-8")
            try:
                mesh_script(copy, output, report)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(script))) from None
    return output


def _run_gmsh(script: Path, output: Path, report: Reporter) -> None:
    try:
        import gmsh
    except ImportError:
        raise extras.missing("mesh", "meshing a script needs Gmsh") from None
    except OSError as error:
        lack = f"Gmsh lacks a library of the system ({error})"
        if extras.packages_that_gmsh_lacks():
            raise extras.missing("mesh", lack) from None
        raise InputError(f"{lack}: install that, or mesh elsewhere") from None
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.logger.start()
        gmsh.open(str(script))
        dimension = 3 if gmsh.model.getEntities(3) else 2
        is_plane = len(gmsh.model.mesh.getElementTypes(2)) and not gmsh.model.getPhysicalGroups(3)
        if not (is_plane or len(gmsh.model.mesh.getElementTypes(3))):  # else the script has meshed itself
            gmsh.model.mesh.generate(dimension)
        gmsh.write(str(output))
        for line in dict.fromkeys(gmsh.logger.get()):
            if line.startswith("Warning"):
                report.warn(f"Gmsh: {line.partition(':')[2].strip()}")
    except Exception as error:  # Gmsh raises no narrower kind
        raise InputError(f"Gmsh cannot mesh {script}: {' '.join(str(error).split())}") from None
    finally:
        gmsh.logger.stop()
        gmsh.finalize()
