"""What a file holds, in plain data: the content of `randres inspect`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from randres_hpc.errors import InputError
from randres_hpc.formats.arrays.sparse import COLUMN_NAMES, ROW_NAMES, plain_name
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.formats.io.contents import Array, Entry, widened
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.loading.arrays import OpenFile, open_file, row_ranges, split_spec
from randres_hpc.formats.loading.choosing import choose
from randres_hpc.formats.loading.meshes import mesh_in
from randres_hpc.formats.meshes.description import describe_mesh
from randres_hpc.formats.registry import TECPLOT, flow_format, mesh_format

SUMMARY_VERSION = 1
_PENALTY = 1e20  # FreeFEM's is 1e30


def summarise_file(spec: str, value_type: str | None = None, index_base: int | None = None) -> dict[str, Any]:
    """The summary of a mesh, a flow or a file of arrays, whichever this is."""
    return _summarise_mesh(spec) or _summarise_flow(spec) or summarise(spec, value_type, index_base)


def summarise(spec: str, value_type: str | None = None, index_base: int | None = None) -> dict[str, Any]:
    """Every array is read, so a file that can be summarised is whole."""
    file = open_file(spec, value_type=value_type, index_base=index_base)
    main = [entry for entry in file.contents.entries if not entry.by_name_only]
    if file.hints.name or (len(main) == 1 and main[0].error):
        entries = [choose(str(file.source), file.contents, file.hints, "array")]
    else:
        entries = main + [e for e in file.contents.entries if e.by_name_only and e.is_sparse]
    summary = _file_summary(file.source, file.contents.format, entries, file.contents.details)
    return summary | {"operator": _operator(file, entries)}


def _file_summary(source: InputFile, kind: str, entries: list[Entry], details: dict[str, Any]) -> dict[str, Any]:
    """The keys that the summary of every kind of file has."""
    return {
        "format_version": SUMMARY_VERSION,
        "file": str(source),
        "format": kind,
        "compression": source.compression or None,
        "operator": None,
        "arrays": [_array_summary(entry) for entry in entries],
        "details": details,
    }


def _operator(file: OpenFile, entries: list[Entry]) -> str | None:
    """The array that a run would take for L."""
    try:
        return replace(file, contents=replace(file.contents, entries=entries)).array("operator").entry.name
    except InputError:
        return None


def _array_summary(entry: Entry) -> dict[str, Any]:
    if entry.error:
        return {"name": entry.name, "problem": entry.error}
    facts = {"name": entry.name, "shape": list(entry.shape), "sparse": entry.is_sparse, "complex": entry.is_complex}
    counts: Counter[str] = Counter()
    norms, extremes = [0.0], []
    load_rows = entry.load_rows
    for start, stop in row_ranges(entry) if load_rows else [(0, 0)]:
        with np.errstate(all="ignore"):
            piece = widened(load_rows(start, stop) if load_rows else entry.load())
            if entry.is_sparse:
                piece = scipy.sparse.csr_matrix(piece)
                piece.sum_duplicates()
                counts.update(_special_rows(piece, start) if entry.shape[0] == entry.shape[1] else {})
            if len(entry.shape) == 2 and entry.shape[0] == entry.shape[1]:
                row, column = piece.nonzero()
                offsets = column - (start + row)
                counts.update(lower=np.count_nonzero(offsets < 0), upper=np.count_nonzero(offsets > 0))
            values = piece.data if entry.is_sparse else np.ravel(piece)
            finite = values[np.isfinite(values)]
            counts.update(nonzeros=values.size if entry.is_sparse else int(np.count_nonzero(values)))
            counts.update(not_finite=values.size - finite.size)
            if finite.size:
                norms.append(scipy.linalg.norm(finite))
                ordered = np.abs(finite) if entry.is_complex else finite
                extremes += [ordered.min(), ordered.max()]
    lower, upper = (counts.pop(key, 0) for key in ("lower", "upper"))
    triangle = None if bool(lower) == bool(upper) else "lower" if lower else "upper"
    measures = {"frobenius": scipy.linalg.norm(norms, check_finite=False)}
    measures |= {"min": min(extremes, default=np.nan), "max": max(extremes, default=np.nan)}
    plain = {key: float(value) if np.isfinite(value) else None for key, value in measures.items()}
    note = "; ".join(filter(None, [entry.note, f"only the {triangle} triangle"])) if triangle else entry.note
    return {**facts, "nonzeros": 0, "not_finite": 0, **counts, **plain, "triangle": triangle, "note": note}


def _special_rows(rows: Array, start: int) -> dict[str, int]:
    """Count the rows that finite-element codes leave for constraints, and for Dirichlet conditions."""
    filled = np.diff((rows != 0).indptr)
    diagonal = np.abs(rows.diagonal(start)) if rows.nnz else np.zeros(rows.shape[0])
    return {
        "empty_rows": int(np.count_nonzero(filled == 0)),
        "unit_rows": int(np.count_nonzero((filled == 1) & (diagonal == 1))),
        "penalty_rows": int(np.count_nonzero(diagonal >= _PENALTY)),
    }


def _summarise_flow(spec: str) -> dict[str, Any] | None:
    """None for a table or a file of arrays."""
    path, wanted = split_spec(spec)
    source = InputFile.at(path)
    known = flow_format(source)
    if known is None or known.flow is None:
        return None
    zones = known.flow(source)
    if known is TECPLOT and _are_coo_columns(list(zones[0].nodal)):
        return None
    entries = [entry for number, zone in enumerate(zones, 1) for entry in _entries(zone, number, len(zones) > 1)]
    if wanted and not (entries := [e for e in entries if wanted in (e.name, e.name.rpartition(":")[0])]):
        raise InputError(f"{source} has no variable '{wanted}': leave the name out to list them")
    details = {
        "zones": [_layout(zone) for zone in zones],
        "notes": list(dict.fromkeys(note for zone in zones for note in zone.notes)),
        "also read": list(dict.fromkeys(str(path) for zone in zones for path in zone.linked_files)),
    }
    return _file_summary(source, known.name, entries, details)


def _are_coo_columns(names: list[str]) -> bool:
    return len(names) in (3, 4) and plain_name(names[0]) in ROW_NAMES and plain_name(names[1]) in COLUMN_NAMES


def _entries(zone: Zone, number: int, is_one_of_several: bool) -> Iterator[Entry]:
    for arrays, place in ((zone.nodal, ""), (zone.centred, "at cell centres")):
        note = ", ".join(filter(None, [f"zone {number}" * is_one_of_several, place]))
        yield from (Entry.of(name, values, note=note) for name, values in arrays.items())


def _layout(zone: Zone) -> str:
    points = max(zone.nodal.values(), key=np.size, default=np.zeros(0))
    layout = " x ".join(map(str, points.shape or (1,))) + " points"
    if zone.cells:
        layout += f", {sum(map(len, zone.cells))} cells"
    return layout if zone.time is None else f"{layout}, time {zone.time:g}"


def _summarise_mesh(spec: str) -> dict[str, Any] | None:
    """None if the file is no mesh. A Gmsh file may hold a flow too."""
    source = InputFile.at(split_spec(spec)[0])
    known = mesh_format(source)
    if known is None:
        return None
    if any(section in source.content() for section in (b"$NodeData", b"$ElementData")):
        summary = _summarise_flow(spec) or {}
        with suppress(InputError):  # a flow need not lie on a mesh that could be computed on
            summary["mesh"] = describe_mesh(mesh_in(source, known))
        return summary
    return _file_summary(source, known.name, [], {}) | {"mesh": describe_mesh(mesh_in(source, known))}
