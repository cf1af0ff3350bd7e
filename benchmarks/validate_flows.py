"""Hold the flow operator and the steady flows to published numbers.

    python benchmarks/validate_flows.py --jet M09jet.mat --half-mesh MESH.msh --nasa DIR --rae-mesh MESH.su2 [ROW ...]

Runs on any number of ranks. Each row's numbers are kept in --folder, so a second call goes on where the first
stopped; --again computes them anew. The exit status is 1 if a number is missed.
"""

import argparse
import json
import sys
import time
import tomllib
from collections.abc import Callable
from dataclasses import asdict, replace
from importlib import resources
from pathlib import Path
from typing import Any

import interaction_flows
import numpy as np
import onsets
import shock_flows
import stated_flows
import volume_flows
from flow_bench import Bench, Check, relative

import randres_hpc
from randres_hpc.flow import PreparedFlow
from randres_hpc.flow.fingerprint import DISCRETIZATION
from randres_hpc.scratch import whole_file


def channel(length: float, cells: int, y: list[float], dy: list[float], **walls: str) -> dict[str, Any]:
    grid = {"kind": "rectangle", "order": 4, "x": [0, length], "dx": length / cells, "y": y, "dy": dy}
    return {
        "grid": grid,
        "boundary": {"left": "periodic", "right": "periodic", "bottom": "wall", "top": "wall", **walls},
    }


def orszag(bench: Bench) -> list[Check]:
    gas = {"reynolds": 1e4, "mach": 0, "profile": "poiseuille"}
    flow = bench.flow(0.5, flow=gas, **channel(2 * np.pi, 24, [-1, 0, 1], [0.003, 0.03, 0.003]))
    (c,) = bench.eigenvalues(flow, (0.004, 0.24))
    return [relative("Re c", c.real, 0.23752649, 0.001), relative("Im c", c.imag, 0.00373967, 0.02)]


def streaks(profile: str, kz: float, reference: float) -> Callable[[Bench], list[Check]]:
    def row(bench: Bench) -> list[Check]:
        # Couette's walls move at ±1. With no variation in x, that is this profile at twice the Reynolds number,
        # in time units half as long.
        speed = 2 if profile == "couette" else 1
        gas = {"reynolds": 1000 * speed, "mach": 0, "profile": profile}
        walls = {"bottom": "isothermal-wall", "top": "moving-wall"}
        flow = bench.flow(0.4, flow=gas, **channel(1, 6 if bench.on_triangles else 1, [-1, 1], [0.03, 0.03], **walls))
        return [relative("σ₁", bench.gains(flow, 0, kz)[0] / speed, reference, 0.01)]

    return row


def compressible_couette(bench: Bench) -> list[Check]:
    gas = {"reynolds": 2e5, "mach": 2, "prandtl": 0.72, "sutherland": 0.5}
    flow = bench.flow(0.5, flow=gas, **channel(20 * np.pi, 24, [0, 0.5, 1], [0.001, 0.02, 0.001], top="moving-wall"))
    speeds = bench.eigenvalues(flow, (-0.001, 0.12), (-0.001, -0.03)) / 0.1
    checks = []
    for name, c, reference in zip(
        ("I", "II"), speeds, (1.21396512 - 0.01158512j, -0.29157293 - 0.01382113j), strict=True
    ):
        allowed = 1e-4 / np.sqrt(2)  # in each part, so that the modulus is within 1e-4
        checks += [Check(f"Re c, mode {name}", c.real, reference.real, allowed)]
        checks += [Check(f"Im c, mode {name}", c.imag, reference.imag, allowed)]
    return checks


def shedding(bench: Bench, reynolds: float, mach: float, growth: float) -> complex:
    grid = {"kind": "cylinder", "order": 4, "spacing": 0.08, "wake": 12, "radius": 60}
    tables = {"grid": grid, "sponge": {"outside": [-30, 30, -30, 30], "strength": 1}}
    flow = bench.flow(0.65, flow={"reynolds": reynolds, "mach": mach}, **tables)
    return complex(bench.eigenvalues(flow, (growth + 0.02, 0.73))[0])


def half_shedding(bench: Bench, reynolds: float) -> complex:
    """On StabFem's mesh, whose labels are 1 inlet, 2 cylinder, 3 outlet and top, and 6 the line of symmetry."""
    boundary = {"1": "inlet", "2": "wall", "3": "outlet", "6": "symmetry", "perturbation": {"6": "antisymmetry"}}
    grid = {"kind": "mesh", "file": bench.half_mesh, "order": 3}
    flow = bench.flow(1, flow={"reynolds": reynolds, "mach": 0}, grid=grid, boundary=boundary)
    return complex(bench.eigenvalues(flow, (0.02, 0.73))[0])


def onset(eigenvalue: Callable[[Bench, float], complex]) -> Callable[[Bench], list[Check]]:
    def row(bench: Bench) -> list[Check]:
        below, above = eigenvalue(bench, 46), eigenvalue(bench, 48)
        fraction = below.imag / (below.imag - above.imag)
        omega = below.real + fraction * (above.real - below.real)
        return [relative("Re", 46 + 2 * fraction, 46.8, 0.02), relative("ω", omega, 0.733, 0.02)]

    return row


def open_cavity(bench: Bench) -> list[Check]:
    """Sipp and Lebedev's, with free slip but from x = −0.4 to 1.75."""
    grid = {"kind": "rectangle", "order": 4, "solids": [[-1.2, 0, -1, 0], [1, 2.5, -1, 0]]}
    grid |= {"x": [-1.2, -0.4, 0, 0.5, 1, 1.75, 2.5], "dx": [0.1, 0.006, 0.006, 0.016, 0.003, 0.025, 0.06]}
    grid |= {"y": [-1, -0.5, 0, 0.5], "dy": [0.012, 0.025, 0.002, 0.06]}
    slipping = [{"side": "body", "region": [*x, -0.1, 0.1], "condition": "symmetry"} for x in ((-2, -0.4), (1.75, 3))]
    boundary = {"left": "inlet", "top": "symmetry", "bottom": "wall", "patches": slipping}
    flow = bench.flow(0.5, flow={"reynolds": 7500, "mach": 0}, grid=grid, boundary=boundary)
    (found,) = bench.eigenvalues(flow, (0.95, 10.9))
    return [relative("growth rate", found.imag, 0.889, 0.03), relative("ω", found.real, 10.90, 0.005)]


def cylinder(
    reynolds: float, mach: float, growth: float, allowed: float, omega: float
) -> Callable[[Bench], list[Check]]:
    def row(bench: Bench) -> list[Check]:
        found = shedding(bench, reynolds, mach, growth)
        return [Check("growth rate", found.imag, growth, allowed), relative("ω", found.real, omega, 0.02)]

    return row


def naca(angle: float) -> Callable[[Bench], list[Check]]:
    def row(bench: Bench) -> list[Check]:
        grid = {"kind": "airfoil", "angle": angle, "order": 4, "spacing": 0.02, "wall_spacing": 0.001, "wake": 1}
        grid |= {"x": [-50, 51], "y": [-50, 50], "upstream": 0.3}
        loads = bench.flow(0.5, flow={"reynolds": 5000, "mach": 0.5}, grid=grid).loads()
        assert loads is not None
        if angle:
            return [relative("C_d", loads.drag, 0.0585, 0.02), relative("C_l", loads.lift, 0.051, 0.1)]
        return [relative("C_d", loads.drag, 0.0556, 0.02), relative("separation", loads.separation[0, 0], 0.808, 0.02)]

    return row


def nasa_flow(bench: Bench, grid: str, boundary: dict[str, Any], **gas: float) -> PreparedFlow:
    assert bench.nasa is not None
    settings = {"turbulence": "sa", "sutherland": 198.6 / 540, **gas}
    return bench.flow(0.5, flow=settings, grid={"kind": "file", "file": bench.nasa / grid}, boundary=boundary)


def turbulent_plate(bench: Bench) -> list[Check]:
    ahead = {"side": "bottom", "region": [-1, 0, -1, 1], "condition": "symmetry"}
    grid = "flatplate/flatplate_clust2_2levelsdown_137x97.p2dfmt.gz"
    flow = nasa_flow(bench, grid, {"bottom": "wall", "patches": [ahead]}, reynolds=5e6, mach=0.2)
    loads, domain = flow.loads(), flow.domain
    assert loads is not None
    friction = np.interp(0.97, *loads.surface[np.argsort(loads.surface[:, 0])][:, [0, 3]].T)
    peak = np.interp(0.97, domain.x[:, 0], 5e6 * domain.base_flow["eddy_viscosity"].max(axis=1))
    return [
        relative("C_f(0.97)", friction, 0.002705, 0.01),
        relative("C_d", loads.drag / 2, 0.00286, 0.02),
        relative("peak μ_t/μ", peak, 208.3, 0.02),
    ]


def turbulent_naca(angle: int) -> Callable[[Bench], list[Check]]:
    def row(bench: Bench) -> list[Check]:
        boundary = {"bottom": "wall", "right": "farfield"}
        flow = nasa_flow(bench, "naca0012/n0012_225-65.p2dfmt.gz", boundary, reynolds=6e6, mach=0.15, angle=angle)
        loads = flow.loads()
        assert loads is not None
        return {
            0: [relative("C_d", loads.drag, 0.00819, 0.04)],
            10: [relative("C_l", loads.lift, 1.091, 0.02), relative("viscous C_d", loads.viscous_drag, 0.006205, 0.04)],
            15: [relative("C_l", loads.lift, 1.546, 0.02)],
        }[angle]

    return row


def jet_flow(bench: Bench, **grid: Any) -> PreparedFlow:
    example = tomllib.loads((resources.files("randres_hpc") / "cases" / "jet.toml").read_text(encoding="utf-8"))
    tables = {name: table for name, table in example.items() if isinstance(table, dict)}
    tables["flow"]["file"] = bench.jet
    tables["grid"] |= grid
    return bench.flow(0.5, **tables)


def jet(bench: Bench) -> list[Check]:
    return [relative("σ₁", bench.gains(jet_flow(bench), np.pi, 0)[0], 290, 0.08)]


def jet_differences(bench: Bench) -> list[Check]:
    from jet_differences import grid_of, jet_arrays, radii_that_carry_sound

    def by_differences(radii: np.ndarray) -> float:
        assert bench.jet is not None
        problem = randres_hpc.Problem(**jet_arrays(bench.jet, radii), comm=bench.comm)
        return randres_hpc.resolvent_analysis(problem, omega=[np.pi], modes=1, discount_check=False).gain[0, 0]

    assert bench.jet is not None
    x, given = grid_of(bench.jet)
    radii, path = radii_that_carry_sound(given), bench.folder / "jet-grid.npz"
    if bench.comm.rank == 0:
        np.savez(path, x=x, y=radii)
    converged = float(by_differences(radii))
    on_finer = bench.gains(jet_flow(bench, kind="file", file=path), np.pi, 0)[0]
    return [
        relative("σ₁ by differences, data's grid", by_differences(given), 461.6, 0.01),
        relative(
            "σ₁, data's grid; differences, finer outside", bench.gains(jet_flow(bench), np.pi, 0)[0], converged, 0.15
        ),
        relative("σ₁, both finer outside", on_finer, converged, 0.15),
    ]


ROWS = {
    "orszag": orszag,
    "poiseuille-streaks": streaks("poiseuille", 1.62, 3321.87),
    "couette-streaks": streaks("couette", 1.18, 15181.6),
    "compressible-couette": compressible_couette,
    "cylinder-onset": onset(lambda bench, reynolds: shedding(bench, reynolds, 0, 0)),
    "half-cylinder-onset": onset(half_shedding),
    "open-cavity": open_cavity,
    "cylinder-50": cylinder(50, 0, 0.0131, 0.004, 0.738),
    "cylinder-100": cylinder(100, 0.3, 0.113, 0.006, 0.714),
    "naca-0": naca(0),
    "naca-3": naca(3),
    "nasa-plate": turbulent_plate,
    "nasa-naca-0": turbulent_naca(0),
    "nasa-naca-10": turbulent_naca(10),
    "nasa-naca-15": turbulent_naca(15),
    "jet": jet,
    "jet-differences": jet_differences,
    **onsets.ROWS,
    **stated_flows.ROWS,
    **volume_flows.ROWS,
    **shock_flows.ROWS,
    **interaction_flows.ROWS,
}
ROWS |= {
    f"triangles-{name}": lambda bench, row=ROWS[name]: row(replace(bench, on_triangles=True))
    for name in ("poiseuille-streaks", "cylinder-onset", "naca-0", "naca-3", "open-cavity")
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default all: {', '.join(ROWS)}")
    parser.add_argument("--jet", type=Path, help="M09jet.mat, from BaseFlows/ of github.com/LinStab2D/LinStab2D")
    parser.add_argument("--half-mesh", type=Path, help="mesh_adapt_Re60.msh, from the CYLINDER case of StabFem")
    parser.add_argument("--nasa", type=Path, help="flatplate/ and naca0012/ of NASA's Turbulence Modeling Resource")
    parser.add_argument("--rae-mesh", type=Path, help="mesh_RAE2822_turb.su2, from github.com/su2code/Tutorials")
    parser.add_argument("--coarse", action="store_true", help="about half the cells each way, as in the tests")
    parser.add_argument("--folder", type=Path, default=Path("flow-validation"), help="for base flows and numbers")
    parser.add_argument("--again", action="store_true", help="do not use the numbers of an earlier call")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    if args.jet is None and any(name.startswith("jet") for name in args.rows or ROWS):
        parser.error("the jet's rows need --jet FILE; or name the other rows")
    if args.half_mesh is None and "half-cylinder-onset" in (args.rows or ROWS):
        parser.error("the half cylinder needs --half-mesh FILE; or name the other rows")
    if args.nasa is None and any(name.startswith("nasa") for name in args.rows or ROWS):
        parser.error("NASA's rows need --nasa DIR; or name the other rows")
    if args.rae_mesh is None and "rae-2822" in (args.rows or ROWS):
        parser.error("the RAE 2822 needs --rae-mesh FILE; or name the other rows")

    bench = Bench(args.folder, args.coarse, args.jet, args.half_mesh, args.nasa, args.rae_mesh)
    path = args.folder / "validation.json"
    args.folder.mkdir(parents=True, exist_ok=True)
    kept = bench.comm.bcast(json.loads(path.read_text()) if path.exists() else {})
    if kept.get("format_version", 1) > 1:
        parser.error(f"{path} is of a newer format")
    if kept.get("discretization") != DISCRETIZATION:
        kept = {"format_version": 1, "discretization": DISCRETIZATION}
    say = print if bench.comm.rank == 0 else lambda *_, **__: None
    say("| row | quantity | computed | reference | allowed | met | seconds |\n" + "| --- " * 7 + "|")
    all_met = True
    for name in args.rows or ROWS:
        key = name + " (coarse)" * args.coarse
        if args.again or key not in kept:
            started = time.perf_counter()
            kept[key] = {"checks": [asdict(check) for check in ROWS[name](bench)]}
            kept[key]["seconds"] = time.perf_counter() - started
            if bench.comm.rank == 0:
                with whole_file(path) as temporary:
                    temporary.write_text(json.dumps(kept, indent=1))
        for check in (Check(**fields) for fields in kept[key]["checks"]):
            all_met &= check.met
            numbers = f"{check.value:.7g} | {check.reference:.9g} | ± {check.allowed:.2g}"
            verdict = "yes" if check.met else "NO"
            say(f"| {key} | {check.quantity} | {numbers} | {verdict} | {kept[key]['seconds']:.0f} |", flush=True)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
