"""XDMF's structured grids, uniform, rectilinear or curved, with their numbers inline, in HDF5 or in raw binary files.

XDMF lists dimensions from the slowest index to the fastest, so z comes first.
"""

import re
from math import prod
from xml.etree.ElementTree import Element

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.fields.stored import StoredArray
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.formats.io.input_file import InputFile, require_memory

_STRUCTURED = re.compile(r"[23]D(?:S|Rect|CoRect)Mesh", re.IGNORECASE)
_JOIN = re.compile(r"JOIN\((.*)\)", re.IGNORECASE)
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_ORDERS = {"big": ">", "little": "<"}


def is_structured(topology: Element) -> bool:
    return bool(_STRUCTURED.fullmatch(_type_of(topology)))


def structured_zone(source: InputFile, grid: Element) -> Zone:
    """`grid` has no references left."""
    topology, geometry = grid.findall("Topology")[0], grid.findall("Geometry")[0]
    nodes = _whole_numbers(topology.get("Dimensions") or topology.attrib["NumberOfElements"])
    require_memory("its grid", 100 * prod(nodes))
    nodal = {f"Points:{axis}": array for axis, array in enumerate(_coordinates(source, geometry, nodes))}
    centred: dict[str, StoredArray] = {}
    for attribute in grid.findall("Attribute"):
        name, centre = attribute.attrib["Name"], attribute.get("Center", "Node").capitalize()
        if centre in ("Node", "Cell"):
            shape = nodes if centre == "Node" else tuple(max(size - 1, 1) for size in nodes)
            parts = [
                part for item in attribute.findall("DataItem")[:1] for part in _components(source, item, shape, name)
            ]
            names = [f"{name}:{k}" for k in range(len(parts))] if len(parts) > 1 else [name]
            (nodal if centre == "Node" else centred).update(zip(names, parts, strict=True))
    nodal, centred = ({name: array.transposed() for name, array in arrays.items()} for arrays in (nodal, centred))
    zone = Zone({name: a.read() for name, a in nodal.items()}, {name: a.read() for name, a in centred.items()})
    zone.stored = {name: a for name, a in (centred | nodal).items() if a.held is None or a.held.size <= max(nodes)}
    return zone


def _type_of(element: Element) -> str:
    return element.get(f"{element.tag}Type") or element.get("Type", "XYZ")


def _whole_numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split()))


def _coordinates(source: InputFile, geometry: Element, nodes: tuple[int, ...]) -> list[StoredArray]:
    kind, items = _type_of(geometry).upper(), geometry.findall("DataItem")
    if kind.startswith("ORIGIN_"):
        origin, spacing = (_array(source, item).read().ravel()[::-1] for item in items)
        axes = [origin[k] + spacing[k] * np.arange(size) for k, size in enumerate(nodes[::-1])]
    elif kind.startswith("VXVY"):
        axes = [_array(source, item).read().ravel() for item in items[: len(nodes)]]
    else:
        return [part for item in items for part in _components(source, item, nodes, "the geometry")]
    if (sizes := tuple(map(len, axes[::-1]))) != nodes:
        raise InputError(
            f"its axes have {sizes} points from z to x, but its topology has the dimensions {nodes}: XDMF lists z first"
        )
    lines = [axis.reshape(-1, *[1] * k) for k, axis in enumerate(axes)]
    return [StoredArray(source.path, nodes, held=line).squeezed() for line in lines]


def _components(source: InputFile, item: Element, shape: tuple[int, ...], name: str) -> list[StoredArray]:
    """An item's scalars, each with the long axes of this shape."""
    long_axes = tuple(size for size in shape if size > 1)
    if joined := _JOIN.fullmatch(item.get("Function", "").strip()):
        items, terms = item.findall("DataItem"), re.split(r"\s*[,;]\s*", joined[1].strip())
        if all(re.fullmatch(r"\$\d+", term) for term in terms):
            return [part for term in terms for part in _components(source, items[int(term[1:])], shape, name)]
    array = _array(source, item).squeezed()
    if array.shape == long_axes:
        return [array]
    if array.shape[:-1] != long_axes:
        count, rest = divmod(prod(array.shape), prod(shape))
        if rest or not count or len(array.shape) >= max(len(long_axes), 2 + (count > 1)):
            raise InputError(
                f"'{name}' has the dimensions {array.shape} where {shape} are expected: XDMF lists z first"
            )
        array = StoredArray(source.path, (*long_axes, count), held=array.read().reshape(*long_axes, count))
    return [array.component(-1, k) for k in range(array.shape[-1])]


def _array(source: InputFile, item: Element) -> StoredArray:
    kind, text = (item.get("ItemType") or item.get("Type", "Uniform")).lower(), (item.text or "").strip()
    if kind == "hyperslab":
        selection, whole = (_array(source, each) for each in item.findall("DataItem"))
        starts, strides, counts = selection.read().astype(int).reshape(3, -1).tolist()
        return whole[tuple(slice(a, a + s * n, s) for a, s, n in zip(starts, strides, counts, strict=True))]
    if kind != "uniform":
        raise InputError(f"it has an item of the type {kind} that is not read: open it in ParaView, and save a .vts")
    storage = item.get("Format", "XML").upper()
    if storage == "XML":
        values = np.array(text.split(), float)
        return StoredArray(source.path, values.shape, held=values)
    if storage == "HDF":
        from randres_hpc.formats.io.hdf5 import opened  # h5py is slow to load

        name, _, dataset = text.rpartition(":")
        with opened(heavy := source.beside(name)) as file:
            return StoredArray(heavy.path, file[dataset].shape, dataset)
    heavy, shape, offset = source.beside(text), _whole_numbers(item.attrib["Dimensions"]), int(item.get("Seek", 0))
    number = (item.get("NumberType") or item.get("DataType", "Float")).lower()
    size = 1 if "char" in number else int(item.get("Precision", 4))
    dtype = np.dtype(f"{_ORDERS.get(item.get('Endian', '').lower(), '=')}{_KINDS[number]}{size}")
    heavy.require(offset, prod(shape) * size, f"an array of shape {shape}")
    if heavy.unpacked is not None:
        return StoredArray(heavy.path, shape, held=heavy.numbers_at(offset, dtype, prod(shape), "it").reshape(shape))
    return StoredArray(heavy.path, shape, offset=offset, dtype=dtype)
