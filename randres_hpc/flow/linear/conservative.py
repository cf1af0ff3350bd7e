"""A forcing of the balances of mass, momentum and total energy, in the norm ∫ |f|²."""

import numpy as np

from randres_hpc.flow.settings import FlowSettings


def rates_by_sources(flow: FlowSettings, fields: np.ndarray, forced: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """[node, field, balance]: the rates of the fields that are free, by the sources that are `forced`.

    All three are [node, variable]. A balance has the place of the density, a velocity, or the temperature.
    """
    return is_free[..., None] * _by_conserved(flow, fields) * (forced * is_free)[:, None]


def _by_conserved(flow: FlowSettings, fields: np.ndarray) -> np.ndarray:
    """∂(ρ, u, T)/∂(ρ, ρu, ρE) at each node."""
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
