"""Which index of a user's array runs over the points, the variables, the frequencies and the modes."""

from itertools import permutations
from math import prod

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.layout.arranged import roughness
from randres_hpc.reporter import Reporter


def points_of(coordinates: list[np.ndarray], shape: tuple[int, ...], report: Reporter) -> np.ndarray:
    """[*point, axis], in the order in which an array of this shape holds them. The coordinates may be a grid's axes."""
    axes = [np.squeeze(np.real(own)) for own in coordinates]
    sizes = [own.size for own in axes]
    are_alike = len({own.shape for own in axes}) == 1
    if len(axes) > 1 and all(own.ndim == 1 and abs(np.sign(np.diff(own)).sum()) == own.size - 1 for own in axes):
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        orders = [own for own in permutations(range(len(axes))) if _start(shape, [sizes[k] for k in own]) is not None]
        if len(orders) > 1 or (not orders and any(size % prod(sizes) == 0 for size in shape)):
            report.warn("the shape does not show the order of the axes, so x is taken as the first index")
        if orders or any(size % prod(sizes) == 0 for size in shape):
            return grid.transpose(*orders[0], -1) if orders else grid
    if not are_alike:
        shapes = " and ".join(str(own.shape) for own in axes)
        raise InputError(f"the modes have the shape {shape}, which does not fit coordinates of the shapes {shapes}")
    return np.stack(axes, axis=-1)


def arranged(
    array: np.ndarray, points: tuple[int, ...], variables: int | None, frequencies: int, report: Reporter
) -> np.ndarray:
    """[frequency, mode, variable, point]. Of indices that are equally long, the frequency's is taken to come first."""
    shape, count = array.shape, prod(points)
    array, points = np.squeeze(array), tuple(size for size in points if size > 1)
    if (start := _start(array.shape, points)) is not None:
        array = array.reshape(*array.shape[:start], count, *array.shape[start + len(points) :])
    axis = start if start is not None else next((k for k, size in enumerate(array.shape) if size % count == 0), None)
    if axis is None:
        raise InputError(
            f"the modes have the shape {shape}, which does not fit {' × '.join(map(str, points))} points: give their "
            "own points with --coordinates"
        )
    array = np.moveaxis(array, axis, -1)
    array = _taken(array, frequencies, "frequencies", shape, 0)
    if array.shape[-1] > count:
        array = _unstacked(array, count, report)
    else:
        array = _taken(array, variables or (array.shape[1] if array.ndim > 3 else 1), "variables", shape, 1)
        array = np.moveaxis(array, 1, -2)
    if array.ndim > 4 or array.shape[-2] != (variables or array.shape[-2]):
        raise InputError(f"the modes have the shape {shape}, which does not fit: check --names and --omega")
    return array if array.ndim == 4 else array[:, None]


def _start(shape: tuple[int, ...], part: list[int] | tuple[int, ...]) -> int | None:
    return next((k for k in range(len(shape)) if shape[k : k + len(part)] == tuple(part)), None)


def _taken(array: np.ndarray, size: int, what: str, shape: tuple[int, ...], place: int) -> np.ndarray:
    """With an index of this size moved to `place`, from among those between it and the points."""
    if size == 1:
        return np.expand_dims(array, place)
    if size not in array.shape[place:-1]:
        raise InputError(
            f"the modes have the shape {shape}, with no index for {size} {what}: check --names and --omega"
        )
    return np.moveaxis(array, array.shape.index(size, place), place)


def _unstacked(array: np.ndarray, count: int, report: Reporter) -> np.ndarray:
    """[..., variable, point] of vectors that hold several variables, in the layout that makes them smoother."""
    layouts = {
        "one variable after the other": array.reshape(*array.shape[:-1], -1, count),
        "point by point": array.reshape(*array.shape[:-1], count, -1).swapaxes(-1, -2),
    }

    def rough(name: str) -> float:
        first = layouts[name][(0,) * (array.ndim - 1)]
        return sum(roughness(part) for own in first for part in (own.real, own.imag))

    report.warn(f"each mode is taken to be stored {(name := min(layouts, key=rough))}, since it is smoother so")
    return layouts[name]
