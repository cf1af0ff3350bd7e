"""A forcing on a user's own points, read as their modes are and interpolated on the case's nodes."""

from collections.abc import Sequence

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.alignment.reading import UserModes, has_coordinates, read_user_modes
from randres_hpc.flow.alignment.shapes import arranged, points_of
from randres_hpc.flow.alignment.transfer import interpolation, matched_variables
from randres_hpc.flow.mean.naming.headers import parse_headers
from randres_hpc.formats import read_arrays, split_spec
from randres_hpc.reporter import Reporter


def read_field(source: str, report: Reporter) -> UserModes | None:
    """The file's variables and points. None if it states no points, or if one of its arrays is named."""
    path, name = split_spec(source)
    try:
        arrays = {} if name else read_arrays(path)
    except InputError:  # the reader of single arrays takes more formats, and says what is wrong
        return None
    if not has_coordinates(arrays):
        return None
    has_variables = any(own.quantity and own.quantity != "position" for own in parse_headers(arrays).values())
    if not has_variables or (field := read_user_modes(arrays, 1.0, report)).names is None:
        raise InputError(
            f"{path} has coordinates, so its forcing needs an array for each variable, such as u and v. Or name an "
            "array in the order of the unknowns, as FILE:NAME"
        )
    return field


def field_at(field: UserModes, nodes: np.ndarray, variables: Sequence[str], report: Reporter) -> np.ndarray:
    """[node, variable], at nodes [node, axis]. It is zero beyond the field's points, and in the variables it lacks."""
    arrays, coordinates, names = field.load(0), field.coordinates or [], field.names or []
    if len(coordinates) != nodes.shape[1]:
        raise InputError(
            f"the forcing has {len(coordinates)} coordinate(s) that vary: give the case's {nodes.shape[1]}"
        )
    points = points_of(coordinates, arrays[0].shape, report)
    shape = points.shape[:-1]
    if any(own.size != np.prod(shape) or own.shape != arrays[0].shape for own in arrays):
        raise InputError("the forcing's variables need one shape, with one value at each point: save them alike")
    matches = matched_variables(names, variables, report)
    given = np.array([arranged(arrays[own], shape, 1, 1, report).ravel() for own in matches])
    is_known = np.isfinite(given).all(axis=0)
    if not is_known.any():
        raise InputError("the forcing has no point with finite values: save it again")
    is_covered, interpolated = interpolation(points, np.where(is_known, 1.0, np.nan), nodes)
    if not is_covered.any():
        raise InputError("the forcing's points lie outside the grid: give them in the case's coordinates")
    values = np.zeros((len(nodes), len(variables)), complex)
    values[np.ix_(is_covered, np.array([*matches.values()]))] = interpolated(given).T
    if not is_covered.all():
        report.warn(
            f"the forcing's points cover {is_covered.sum():,} of {len(nodes):,} nodes. It is zero at the others"
        )
    return values if values.imag.any() else values.real
