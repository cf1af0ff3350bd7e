"""Whether a mesh file is run in three dimensions."""

from collections.abc import Mapping

from randres_hpc.flow.mesh.connectivity import is_same_name
from randres_hpc.formats.meshes.contents import MeshFile, VolumeFile
from randres_hpc.reporter import Reporter


def as_the_case_means(
    contents: MeshFile | VolumeFile, conditions: Mapping[str, str], report: Reporter
) -> MeshFile | VolumeFile:
    """One layer of cells is a volume if the case has a condition for a boundary that only the volume has."""
    if isinstance(contents, VolumeFile) or contents.layer is None:
        return contents
    flat = {*contents.layer.faces, "front", "back"} - contents.edges.keys()
    if not (keys := [key for key in conditions if any(is_same_name(name, key) for name in flat)]):
        return contents
    report(
        f"mesh: it is one cell thick, but is run in three dimensions because of boundary.{min(keys)}. For a plane "
        "flow, give its two flat sides no condition"
    )
    return contents.layer
