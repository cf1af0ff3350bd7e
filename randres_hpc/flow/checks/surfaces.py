"""What a user should know of a forcing or a response on a boundary, and of the pressure as a response."""

from collections.abc import Iterator

import numpy as np

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.finding import Finding, located
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.inlets import momentum_shares
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.settings import FlowCase

_NOTABLE_GAIN = 0.3  # a boundary's velocity mostly has gains of 1 or more

Surfaces = tuple[Surface | None, Surface | None]  # of the forcing and the response


def surface_notes(case: FlowCase, surfaces: Surfaces) -> Iterator[str]:
    """Where each of them lies, since patches, a region or a sponge may have left only a part of its boundary."""
    for role, surface in zip(("forcing", "response"), surfaces, strict=True):
        if surface is not None:
            names, count = np.unique(surface.faces.name), len(surface.nodes)
            whole = len(np.unique(surface.mesh.face_nodes(surface.mesh.faces[np.isin(surface.mesh.faces.name, names)])))
            yield f"{role}: on {count:,} of the {whole:,} nodes of {' and '.join(names)}"
    if surfaces[0] and not surfaces[0].mesh.is_lumpable:
        yield "forcing: on these elements a boundary's gain converges slowly, mostly from above; compare two meshes"
    if "p" in case.response.variables and not case.response.stresses:
        yield "response: p is stored, but the norm is the kinetic energy; response.variables = ['p'] measures p"


def surface_findings(case: FlowCase, mesh: Mesh, surfaces: Surfaces, measured: np.ndarray) -> Iterator[Finding]:
    """A wave of the wavenumber k along a boundary makes a stress of the order of μk there, which has no bound."""
    forced, measured_on = surfaces
    if forced is None or not case.response.stresses or mesh.dimension == 1:
        return
    shared = np.intersect1d(forced.nodes, measured_on.nodes if measured_on else np.flatnonzero(measured.any(axis=1)))
    if len(shared):
        yield Finding(
            "the response measures a stress on the forced boundary itself. The shorter a wave along it, the larger "
            "its viscous stress, so some gains grow without bound as the grid is refined: trust only smooth modes, "
            "or keep the two apart with forcing.region and response.region",
            mesh.positions[shared],
        )


def forced_gas_findings(flow: PreparedFlow) -> Iterator[Finding]:
    """A gas's norm counts its density, which short waves of the boundary's velocity drive through viscous stress."""
    surface, mesh, equations = flow.forced_surface, flow.mesh, flow.case.flow.equations.perturbed
    unknowns, mach = equations.unknowns, flow.case.flow.mach
    if surface is None or not mach or mesh.dimension == 1:
        return
    if not set(range(unknowns.u, unknowns.u + mesh.axes)) & set(flow.case.forcing.places(unknowns)):
        return
    state, inlet = flow.state[:, : unknowns.count], mesh.faces[flow.conditions == "inlet"]
    if (flow.conditions[surface.is_on] == "inlet").any():
        rows = BlockRows(mesh, surface.nodes[0], surface.nodes[-1] + 1)
        shares = momentum_shares(rows, equations, inlet, state, flow.frozen_eddy_viscosity(flow.state))
        if len(places := mesh.positions[surface.nodes[shares[surface.nodes - rows.start].any(axis=1)]]):
            yield Finding(
                f"the forced inlet is subsonic {located(places)}, and its cells resolve the viscous length M²/Re "
                "there. A rough velocity then lets in a large density, so some gains grow without bound as the grid is "
                "refined: trust only smooth modes, keep forcing.region out of that part, or make its cells longer",
                places,
            )
            return
    # Stokes flow over a wave g exp(ikx) has p = 2μk g exp(−ky), whose energy is 2k (Mμ)² |g|². Here k = π/h.
    spacing = mesh.on(surface.faces).size.sum(axis=1) ** (1 / (mesh.dimension - 1)) / mesh.degree
    viscosity = equations.viscosity(state.T)[mesh.face_nodes(surface.faces)].mean(axis=1)
    gain = (mach * viscosity * np.sqrt(2 * np.pi / spacing)).max()
    if gain > _NOTABLE_GAIN and flow.case.flow.norm == "chu":
        yield Finding(
            f"in so viscous a gas, the shortest waves along the forced boundary have gains of about {gain:.1g}, which "
            "grow as the grid is refined: trust only larger gains, or set flow.norm = 'kinetic'",
            mesh.positions[surface.nodes],
        )
