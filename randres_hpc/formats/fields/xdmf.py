"""XDMF files: structured grids, or unstructured ones as meshio, FEniCS and DOLFINx lay them out.

meshio reads one plain grid, so each grid of a collection is handed to it alone.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.formats.cells.kinds import ReferenceCell, vtk_reference
from randres_hpc.formats.fields.meshio_formats import zone_of_mesh
from randres_hpc.formats.fields.xdmf_structured import is_structured, structured_zone
from randres_hpc.formats.fields.zone import Zone, components, several_times
from randres_hpc.formats.io.input_file import MAX_NESTING, InputFile, library_reading
from randres_hpc.formats.io.linked_files import xdmf_links
from randres_hpc.formats.io.meshio_files import xdmf_through_meshio

_INCLUDE = re.compile(r"\{.*/XInclude\}include")
_CHOICE = re.compile(r"(.*)/\*\[(self::\w+(?: or self::\w+)*)\]")

_MAX_DEGREE = 5


class _ElementFunction(NamedTuple):
    """A finite-element function, as FEniCS's write_checkpoint stores it."""

    attributes: Mapping[str, str]
    # The numbers of each cell's degrees of freedom, a component at a time; their values; then two that are not needed.
    items: list[np.ndarray]

    @property
    def degree(self) -> int:
        return int(self.attributes["ElementDegree"])


def read_xdmf(source: InputFile) -> list[Zone]:
    """A zone for each mesh that has values. Functions on equal meshes share one."""
    with library_reading(source, "XDMF"):
        root = ElementTree.fromstring(source.content().lstrip())
        with naming(source.path):
            grids = _grids_of_one_time(root)
        meshes: list[tuple[Any, list[_ElementFunction]]] = []
        structured = []
        for grid in grids:
            with naming(source.path):
                if any(is_structured(_target(root, topology)) for topology in grid.findall("Topology")):
                    structured.append(structured_zone(source, _without_references(root, grid)))
                    continue
            mesh, functions = _read(source, root, grid)
            if twin := next((pair for pair in meshes if _are_equal(pair[0], mesh)), None):
                twin[0].point_data |= mesh.point_data
                twin[0].cell_data |= mesh.cell_data
                twin[1].extend(functions)
            else:
                meshes.append((mesh, functions))
        with naming(source.path):
            zones = structured + [_with_functions(zone_of_mesh(mesh), functions) for mesh, functions in meshes]
    if not zones:
        raise InputError(f"{source} holds no grid: save the flow again")
    # Tags of facets and cells come as grids of their own.
    names = max(({*zone.nodal, *zone.centred} for zone in zones), key=len)
    kept = [zone for zone in zones if names == {*zone.nodal, *zone.centred}]
    if others := len(zones) - len(kept):
        kept[0].notes.append(f"grids with other cells and other arrays are left out ({others})")
    for zone in kept:
        zone.linked_files = xdmf_links(source)
    return kept


def _grids_of_one_time(root: Element) -> list[Element]:
    """The uniform grids that have values, or else all."""
    timed = [pair for domain in root.findall("Domain") for pair in _uniform_grids(root, domain, (0.0, 0), 0)]
    instants = defaultdict(set)
    for grid, instant in timed:
        for attribute in grid.findall("Attribute"):
            instants[attribute.attrib["Name"]].add(instant)
    for name, own in instants.items():
        if len(own) > 1:
            raise several_times(name, sorted(time for time, _ in own))
    return [grid for grid, _ in timed if grid.findall("Attribute")] or [grid for grid, _ in timed[:1]]


def _uniform_grids(
    root: Element, parent: Element, instant: tuple[float, int], depth: int
) -> Iterator[tuple[Element, tuple[float, int]]]:
    """Each with what it includes, and with its time and its place in a series that states no times."""
    if depth > MAX_NESTING:
        raise InputError("its grids include each other: save it again")
    is_series = parent.get("CollectionType") == "Temporal"
    listed = parent.findtext("Time[@TimeType='List']/DataItem", "").split() if is_series else []
    for number, grid in enumerate(child for child in _children(root, parent) if child.tag == "Grid"):
        own = (float(number), number) if is_series else instant
        if number < len(listed) and ":" not in listed[0]:
            own = float(listed[number]), 0
        if (time := grid.find("Time[@Value]")) is not None:
            own = float(time.attrib["Value"]), 0
        if grid.get("GridType") in ("Collection", "Tree"):
            yield from _uniform_grids(root, grid, own, depth + 1)
        else:
            whole = Element("Grid")
            whole.extend(list(_children(root, grid)))
            yield whole, own


def _children(root: Element, parent: Element) -> Iterator[Element]:
    for child in parent:
        if not _INCLUDE.fullmatch(child.tag):
            yield child
        elif child.get("href"):
            raise InputError(f"it includes the file {child.get('href')}: open it in ParaView, and save it as .vtu")
        else:
            yield from _selected(root, child.attrib["xpointer"].strip().removeprefix("xpointer(").removesuffix(")"))


def _selected(root: Element, path: str) -> list[Element]:
    """By an XPath of names, attributes and positions, which may end in a choice of names."""
    choice = _CHOICE.fullmatch(path)
    found = [Element("document")]
    found[0].append(root)
    # A step at a time, for ElementTree counts a position among all siblings, not among those chosen so far.
    for slashes, name, tests in re.findall(r"(//?)([\w*]+)((?:\[[^\]]*\])*)", choice[1] if choice else path):
        query = "." + slashes + name + "".join(re.findall(r"\[@[^\]]*\]", tests))
        position = re.search(r"\[(\d+)\]", tests)
        part = slice(int(position[1]) - 1, int(position[1])) if position else slice(None)
        found = [element for parent in found for element in parent.findall(query)[part]]
    if choice:
        found = [child for parent in found for child in parent if child.tag in re.findall(r"::(\w+)", choice[2])]
    if not found:
        raise InputError(f"it refers to {path}, which it lacks: save the mesh in the same file as the flow")
    return found


def _read(source: InputFile, root: Element, grid: Element) -> tuple[Any, list[_ElementFunction]]:
    plain, functions = Element("Grid"), []
    for child in grid:
        if child.tag not in ("Topology", "Geometry", "Attribute") or child.get("Center") == "Grid":
            continue
        with naming(source.path):
            child = _resolved(root, child)
        if child.get("ItemType") == "FiniteElementFunction":
            functions.append(_ElementFunction(child.attrib, [_numbers(source, item) for item in child]))
        elif child.tag == "Attribute" or plain.find(child.tag) is None:
            plain.append(child)
    markup = b'<Xdmf Version="3.0"><Domain>%b</Domain></Xdmf>' % ElementTree.tostring(plain)
    return xdmf_through_meshio(source, markup), functions


def _resolved(root: Element, element: Element) -> Element:
    """A copy without references, and with the defaults and the spelling that meshio wants."""
    element = _target(root, element)
    copy = Element(element.tag, element.attrib)
    if element.tag == "Attribute":
        copy.attrib.setdefault("Center", "Node")
    else:
        kind = copy.attrib.pop("Type", None) or copy.get(f"{element.tag}Type", "XYZ")
        copy.set(f"{element.tag}Type", kind.capitalize() if element.tag == "Topology" else kind)
    for item in (deepcopy(_target(root, child)) for child in _children(root, element) if child.tag == "DataItem"):
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"it has an item of the type {item.get('ItemType')}: open it in ParaView, and save a .vtu")
        if item.attrib.setdefault("Format", "XML") == "XML":
            item.set("Precision", "8")  # FEniCS states none, and prints sixteen digits
        copy.append(item)
    return copy


def _without_references(root: Element, element: Element, depth: int = 0) -> Element:
    if depth > MAX_NESTING:
        raise InputError("its items refer to each other: save it again")
    target = _target(root, element)
    copy = Element(target.tag, target.attrib)
    copy.text = target.text
    copy.extend([_without_references(root, child, depth + 1) for child in _children(root, target)])
    return copy


def _target(root: Element, element: Element) -> Element:
    if not (reference := element.get("Reference")):
        return element
    return _selected(root, ((element.text or "") if reference == "XML" else reference).strip())[0]


def _numbers(source: InputFile, item: Element) -> np.ndarray:
    if item.get("Format") != "HDF":
        return np.array((item.text or "").split(), float)
    from randres_hpc.formats.io.hdf5 import opened  # h5py is slow to load

    name, _, dataset = (item.text or "").strip().rpartition(":")
    with opened(source.beside(name)) as file:
        return np.ravel(file[dataset][()])


def _are_equal(mesh: Any, other: Any) -> bool:
    arrays, others = ([each.points, *(block.data for block in each.cells)] for each in (mesh, other))
    return len(arrays) == len(others) and all(map(np.array_equal, arrays, others))


def _with_functions(zone: Zone, functions: list[_ElementFunction]) -> Zone:
    """Add their values at the nodes. Each triangle gets its own nodes, of the highest degree that a function has."""
    if not functions:
        return zone
    for function in functions:
        name, family, cell = (function.attributes[key] for key in ("Name", "ElementFamily", "ElementCell"))
        if family not in ("CG", "DG") or cell != "triangle" or function.degree > _MAX_DEGREE or zone.references:
            raise InputError(
                f"'{name}' is a checkpoint of {family} elements of degree {function.degree} on a {cell}, but only those"
                f" of CG and DG up to degree {_MAX_DEGREE} on straight triangles are read: save it with XDMFFile.write"
            )
    (triangles,) = zone.cells or []
    degree = max(1, *(function.degree for function in functions))
    reference = vtk_reference(69, (degree + 1) * (degree + 2) // 2)
    # From whole numbers, so that two cells give a shared node the very same coordinates.
    steps = np.rint(reference.nodes * degree)
    weights = np.column_stack([degree - steps.sum(axis=1), steps]) / degree
    nodal = {name: (values[triangles][:, None] * weights).sum(axis=2).ravel() for name, values in zone.nodal.items()}
    centred = dict(zone.centred)
    for function in functions:
        numbers, values = function.items[:2]
        basis = _basis(function.degree, reference)
        local = values[numbers.astype(np.int64)].reshape(len(triangles), -1, basis.shape[1])
        if function.degree:
            nodal |= components(function.attributes["Name"], (basis @ local.swapaxes(1, 2)).reshape(-1, local.shape[1]))
        else:
            centred |= components(function.attributes["Name"], local)
    cells = np.arange(len(triangles) * len(weights)).reshape(len(triangles), -1)
    return replace(zone, nodal=nodal, centred=centred, cells=[cells], references={0: reference} if degree > 1 else {})


def _basis(degree: int, reference: ReferenceCell) -> np.ndarray:
    """[node of `reference`, degree of freedom]. FIAT's order is corners, the side facing each, and inner rows."""
    inner = range(1, degree)
    places = [(0, 0), (degree, 0), (0, degree)][: 3 if degree else 1]
    places += [(degree - k, k) for k in inner] + [(0, k) for k in inner] + [(k, 0) for k in inner]
    places += [(i, j) for j in inner for i in range(1, degree - j)]
    own, wanted = (
        (at[:, None] ** np.array(places)).prod(axis=2) for at in (np.divide(places, degree or 1), reference.nodes)
    )
    return wanted @ np.linalg.inv(own)
