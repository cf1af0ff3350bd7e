"""A flow's Problem at each wavenumber, for all ranks or for groups of them, from one assembly."""

from collections.abc import Collection
from typing import cast

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.mesh.parts import MeshPart
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.entries import Arrays
from randres_hpc.system.problem import Problem, with_maps, with_plant
from randres_hpc.wavenumbers import Wavenumbers


class FlowProblems:
    """A cache of the assembled flow and its latest Problem. Every call is collective.

    `maps` are the user's own B and C and their weights. With `has_plant`, a problem has the actuators and sensors.
    """

    def __init__(self, flow: PreparedFlow, comm: MPI.Comm, maps: Arrays | None = None, has_plant: bool = False) -> None:
        self.flow, self._comm, self._maps, self._has_plant = flow, comm, maps or {}, has_plant
        self._linearized: LinearizedFlow | None = None
        self._latest: dict[Wavenumbers, Problem] = {}  # one at most

    def __call__(self, wavenumbers: Wavenumbers) -> Problem:
        if wavenumbers not in self._latest:
            self._latest = {}  # freed before the next is made
            self._latest = {wavenumbers: self._problem(self._assembled(), wavenumbers)}
            if self.flow.mesh.dimension == 3:  # its blocks are large, and there is seldom another wavenumber
                self._linearized = None
        return self._latest[wavenumbers]

    def on(self, group: MPI.Comm, wavenumbers: Collection[Wavenumbers]) -> "FlowProblems":
        """As `ProblemFamily.on`. Smaller groups take over the rows, which are then freed here."""
        successor = self if group.size == self._comm.size else self._successor(self.flow, group)
        if len(wavenumbers) != 1 and successor is not self and isinstance(self.flow.mesh, MeshPart):
            self._latest = {}
            return self._successor(cast(PreparedFlow, self.flow.on_group(group)), group)
        if len(wavenumbers) == 1:
            (only,) = wavenumbers
            if self.flow.mesh.dimension == 2 and not (any(only) or self._has_plant or self._linearized or self._latest):
                self._latest = {only: self._problem(LinearizedFlow(self.flow, self._comm, has_waves=False), only)}
            problem = self(only)
            self._linearized, self._latest = None, {}
            successor._latest = {only: problem.copied_to(group)}
        else:
            linearized = self._assembled()
            if successor is not self:
                self._linearized, self._latest = None, {}
                linearized.move_to(group)
                successor._linearized = linearized
        return successor

    def _problem(self, linearized: LinearizedFlow, wavenumbers: Wavenumbers) -> Problem:
        problem = linearized.problem(wavenumbers)
        if self._has_plant:
            problem = with_plant(problem, linearized.plant(wavenumbers, problem.size))
        return with_maps(problem, self._maps) if self._maps else problem

    def _successor(self, flow: PreparedFlow, group: MPI.Comm) -> "FlowProblems":
        maps = {name: array.copied_to(group) for name, array in self._maps.items()}
        return FlowProblems(flow, group, maps, self._has_plant)

    def _assembled(self) -> LinearizedFlow:
        if self._linearized is None:
            self._linearized = LinearizedFlow(self.flow, self._comm)
        return self._linearized
