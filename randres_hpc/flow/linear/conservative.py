"""A forcing of the balances of mass, momentum and total energy, in the norm ∫ |f|² (Bugeat et al. 2019)."""

import numpy as np

from randres_hpc.flow.settings import FlowSettings


def rates_by_sources(flow: FlowSettings, fields: np.ndarray) -> np.ndarray:
    """[node, field, balance]: ∂(ρ, u, T)/∂(ρ, ρu, ρE) at these `fields` [node, variable].

    A balance has the place of the density, of a component of the velocity, or of the temperature.
    """
    equations = flow.equations.perturbed
    unknowns = equations.unknowns
    blocks = np.tile(np.eye(unknowns.count), (len(fields), 1, 1))
    if not (gas := equations.gas_fields(fields.T)):
        return blocks
    mass, momentum, energy = unknowns.pressure, unknowns.velocity, unknowns.names.index("T")
    velocity, heat_capacity = fields[:, momentum], 1 / (flow.gamma * (flow.gamma - 1) * flow.mach**2)
    blocks[:, momentum, mass] = -velocity
    blocks[:, energy, mass] = (velocity**2).sum(axis=1) / 2 - heat_capacity * gas["temperature"]
    blocks[:, energy, momentum] = -velocity
    blocks[:, momentum] /= gas["density"][:, None, None]
    blocks[:, energy] /= heat_capacity * gas["density"][:, None]
    return blocks
