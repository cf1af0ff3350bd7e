"""Orders of convergence, against the conservation laws in three Cartesian dimensions, differenced numerically."""

from dataclasses import replace

import numpy as np
import pytest
from manufactured import PRANDTL, SUTHERLAND, Fluid, S, forcing_for, solenoidal
from meshing import rectangle, write_gmsh

MACH = 0.5
# Bilinear elements settle to their order once viscosity dominates a cell, which on grids this small takes Re = 10.
REYNOLDS_OF_ORDER = {2: 10.0, 3: 60.0, 4: 60.0}
GAS = {"mach": MACH, "prandtl": PRANDTL, "sutherland": SUTHERLAND, "solve": False}


@pytest.fixture
def orders(prepared, arrays, respond):
    """The orders of the error between two resolutions, in the energy norm and in each variable."""

    def measure(base, wave, kz, grid, refinements, gas, boundary):
        errors, reynolds = [], REYNOLDS_OF_ORDER[grid["order"]]
        for refine in refinements:
            flow = prepared(flow={**gas, "reynolds": reynolds}, grid={**grid, "refine": refine}, boundary=boundary)
            at = np.vstack([flow.mesh.positions.T, np.zeros((2, flow.mesh.size))])
            linear = arrays(replace(flow, fields=base(at).T), kz)
            forcing = forcing_for(Fluid(gas["mach"], reynolds), base, wave, at)
            error = respond(linear, S, forcing) - wave(at).T
            weight = linear["weight"] if "weight" in linear else linear["response_weight"].diagonal()
            squares = (weight.reshape(error.shape) * abs(error) ** 2).sum(axis=0)
            squares = squares[squares > 0]
            errors.append(np.sqrt([squares.sum(), *squares]))
        rates = np.log(errors[0] / errors[1]) / np.log(refinements[1] / refinements[0])
        print(f"\norder {grid['order']}, k = {kz}: {rates[0]:.2f} in energy, {rates[1:].round(2)} in each variable")
        return rates[0], rates[1:]

    return measure


def annulus(s, t):
    point = (1 + t + 0.05 * np.sin(np.pi * t) * np.sin(4 * np.pi * s)) * np.exp(2j * np.pi * s + 0.2j * t**2)
    return point.real, point.imag


def between_cylinders(at):
    return (np.hypot(at[0], at[1]) - 1) * (2 - np.hypot(at[0], at[1])) * 4


def swirling(at):
    x, y = at[:2]
    b = between_cylinders(at)
    return np.array(
        [1 + 0.1 * np.sin(x + y), b * (0.2 - y / 2), b * x / 2, b * np.cos(x) / 2, 1.1 + 0.15 * np.cos(x - y)]
    )


def spanwise_wave(at):
    x, y, z = at[:3]
    b = between_cylinders(at)
    shapes = [np.cos(x + 0.5j * y) / 4, b * np.sin(y), b * np.exp(1j * x), b * np.cos(x + y), b * np.sin(x - y) / 4]
    return np.array(shapes) * np.exp(1.7j * z)


@pytest.mark.parametrize(("order", "refinements"), [(2, (2 / 3, 1)), (3, (2 / 3, 1)), (4, (0.75, 1.25))])
def test_design_order_on_a_curved_grid_with_a_spanwise_wavenumber(orders, grid_file, order, refinements):
    walls = {"bottom": "isothermal-wall", "top": "isothermal-wall"}
    grid = grid_file(annulus, (60, 12), order=order)
    overall, each = orders(swirling, spanwise_wave, 1.7, grid, refinements, GAS, walls)
    assert overall > order - 0.2
    assert each.min() > order - 0.5


def wavy_pipe(s, t):
    return 2 * s + 0.1 * np.cos(np.pi * t), t + 0.04 * np.sin(np.pi * t) * np.sin(2 * np.pi * s)


def pipe_flow(at):
    x, y, z = at[:3]
    r2 = y**2 + z**2
    radial, swirl = 0.3 * (1 - r2) * np.sin(np.pi * x), 0.5 * (1 - r2)
    axial = (1 - r2) * (1 + 0.2 * np.cos(np.pi * x))
    return np.array(
        [1 + 0.1 * r2 * np.cos(np.pi * x), axial, radial * y - swirl * z, radial * z + swirl * y, 1.2 - 0.2 * r2]
    )


def azimuthal_wave(m):
    def wave(at):
        x, y, z = at[:3]
        r2, along = y**2 + z**2, np.exp(1j * np.pi * x)

        def turning(n):  # r^|n| exp(inθ), which is smooth
            return (y + 1j * np.sign(n) * z) ** abs(n)

        plus, minus = turning(m + 1) * (1 - r2) * along, turning(m - 1) * np.cos(np.pi * r2 / 2) * (0.5j + along)
        scalar = turning(m) * along
        transverse = (plus + minus) / 2, (plus - minus) / 2j
        return np.array([scalar * np.cos(r2) / 4, scalar * (1 - r2), *transverse, scalar * np.sin(1 - r2) / 4])

    return wave


@pytest.mark.parametrize(("order", "m"), [(2, 0), (2, 1), (2, -2), (3, 1), (4, 0), (4, -1), (4, 2)])
def test_design_order_at_the_axis(orders, grid_file, order, m):
    boundary = {"left": "periodic", "right": "periodic", "top": "isothermal-wall"}
    grid, gas = grid_file(wavy_pipe, (24, 18), order=order), {**GAS, "axisymmetric": True}
    overall, each = orders(pipe_flow, azimuthal_wave(m), m, grid, (0.5, 1) if order == 3 else (1, 1.5), gas, boundary)
    assert overall > order - 0.2
    assert each.min() > order - 0.5


def distorted(tmp_path, kind, order, counts=(6, 4)):
    """The [grid] of 2 × 1, with its inner points moved at random."""
    lines = np.linspace(0, 2, counts[0] + 1), np.linspace(0, 1, counts[1] + 1)
    return {"kind": "mesh", "file": write_gmsh(tmp_path / "box.msh", *rectangle(*lines, kind, 0.2)), "order": order}


def assert_design_order(rates, order):
    """On irregular cells an equal-order element guarantees one order less for the pressure, and so for a density."""
    *density, u, v, w = rates[:4]
    assert min(u, v, w, *rates[4:]) > order - 0.2
    assert all(rate > order - 1 for rate in density)


def in_box(at):
    return np.sin(np.pi * at[0] / 2) * np.sin(np.pi * at[1])


def stirred(at):
    x, y, b = *at[:2], in_box(at)
    return np.array([1 + 0.1 * np.sin(x + y), b * (1 - y), b * x / 3, b * np.cos(x) / 2, 1.1 + 0.15 * np.cos(x - y)])


def wave_in_box(at):
    x, y, z, b = *at[:3], in_box(at)
    shapes = [np.cos(x + 0.5j * y) / 4, b * np.sin(y), b * np.exp(1j * x), b * np.cos(x + y), b * np.sin(x - y) / 4]
    return np.array(shapes) * np.exp(1.7j * z)


EDDY = solenoidal(lambda at: np.outer([0.1, 0.1, 0.3], in_box(at) ** 2), lambda at: 0 * at[0])
SOLENOIDAL_WAVE = solenoidal(
    lambda at: np.outer([0.3j, 0.2, 0.3], in_box(at) ** 2 * np.exp(1j * (at[0] + 1.7 * at[2]))),
    lambda at: np.cos(at[0] + 0.5j * at[1]) * np.exp(1.7j * at[2]),
)


@pytest.mark.parametrize("kind", ["triangles", "mixed"])
@pytest.mark.parametrize("mach", [MACH, 0])
@pytest.mark.parametrize(("order", "refinements"), [(2, (4, 7)), (3, (2, 4)), (4, (2, 3))])
def test_design_order_on_distorted_cells(orders, tmp_path, kind, mach, order, refinements):
    walls = dict.fromkeys(["left", "right", "bottom", "top"], "isothermal-wall")
    fields = (stirred, wave_in_box) if mach else (EDDY, SOLENOIDAL_WAVE)
    gas = GAS if mach else {"mach": 0, "solve": False}
    _, each = orders(*fields, 1.7, distorted(tmp_path, kind, order), refinements, gas, walls)
    assert_design_order(each, order)


@pytest.mark.parametrize(("order", "m", "refinements"), [(2, 1, (3, 5)), (4, 0, (1, 2))])
def test_design_order_at_the_axis_on_triangles(orders, tmp_path, order, m, refinements):
    boundary = {"left": "periodic", "right": "periodic", "top": "isothermal-wall"}
    grid, gas = distorted(tmp_path, "triangles", order), {**GAS, "axisymmetric": True}
    _, each = orders(pipe_flow, azimuthal_wave(m), m, grid, refinements, gas, boundary)
    assert_design_order(each, order)
