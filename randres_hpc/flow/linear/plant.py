"""A flow's actuators and sensors, as the `Plant` of its problem."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.linear.actuators import actuation
from randres_hpc.flow.linear.discrete import DiscreteFlow
from randres_hpc.flow.linear.sensors import Sensing
from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.rows import Rows, count
from randres_hpc.system.plant import Plant


def flow_plant(discrete: DiscreteFlow, size: int) -> Plant:
    """For a problem of `size` unknowns, of which any after those of the nodes take no part. Collective."""
    case, comm, width = discrete.flow.case, discrete.nodes.comm, discrete.unknowns.count
    field_size = discrete.mesh.whole_size * width
    inputs, accelerations, outputs, rates, notes = [], [], [], [], []
    for actuator in case.actuators:
        column, acceleration, remarks = actuation(discrete, actuator)
        inputs.append(_sparse(column))
        accelerations.append(_sparse(acceleration))
        notes += remarks
    sensing = Sensing(discrete)
    for sensor in case.sensors:
        value, rate = reading = sensing.reading(sensor)
        outputs.append(_sparse(value))
        rates.append(_sparse(rate))
        if not count(comm, reading):
            notes.append(f"{sensor.title} reads zero, whatever the flow does: check its variable and its weight")

    def stacked(columns: list[sp.csc_matrix]) -> sp.csr_matrix:
        return sp.hstack([sp.csc_matrix((discrete.rows.count * width, 0)), *columns], "csr")

    def distributed(columns: list[sp.csc_matrix], label: str) -> Distributed:
        local = stacked(columns)
        local.resize(local.shape[0] + (size - field_size) * discrete.share.is_last, len(columns))
        return distribute(Rows(local), comm, label)

    # A body force at a wall is part of the residual there, which is M (∂q/∂t − f) + ...
    feedthrough = -summed(comm, (stacked(rates).T @ stacked(accelerations)).toarray().astype(complex))
    by_rate = distributed(rates, "the sensors")
    return Plant(
        tuple(actuator.name for actuator in case.actuators),
        tuple(sensor.name for sensor in case.sensors),
        distributed(inputs, "the actuators"),
        distributed(outputs, "the sensors"),
        by_rate if count(comm, by_rate.values) else None,
        (feedthrough if feedthrough.imag.any() else feedthrough.real) if feedthrough.any() else None,
        tuple(notes),
        field_size,
    )


def _sparse(nodal: np.ndarray) -> sp.csc_matrix:
    return sp.csc_matrix(nodal.reshape(-1, 1))
