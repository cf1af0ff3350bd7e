"""The stored flows of one route. They are kept apart from the usual ones, since they may lie on another branch."""

import re
from pathlib import Path

from randres_hpc.flow.fingerprint import steady_digest
from randres_hpc.flow.route import Route
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.solution import Solution
from randres_hpc.flow.steady.store import Store, load_solution
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root


class RouteStore:
    """Collective on `comm`, the ranks that share a flow."""

    def __init__(self, route: Route, mean_digest: str, comm: MPI.Comm) -> None:
        first = route.case_at(1.0 if route.start is None else route.start)
        beside = first.flow.reynolds, first.grid.refine, first.grid.order, route._replace(value=0.0, case_at=float)
        digest = on_root(comm, lambda: steady_digest(first, mean_digest + repr(beside)))
        self._route, self._comm, self._folder = route, comm, first.flow.store
        self._prefix = f"followed-{digest[:10]}-at"

    def at(self, value: float) -> Store:
        return Store(self._folder, f"{self._prefix}{value!r}")

    def neighbour(self) -> tuple[float, Solution] | None:
        """The nearest flow from which the route's own is reached as it would be from the start, and its value."""
        stored = on_root(self._comm, self._listing)
        for value in sorted(stored, key=lambda value: abs(value - self._route.value)):
            solution = load_solution(stored[value], self._comm)
            if solution.branch and self._leads_on(value, solution.branch):
                return value, solution
        return None

    def _listing(self) -> dict[float, Path]:
        pattern = re.compile(rf"{self._prefix}(-?[\d.]+(?:e[-+]\d+)?)-\d+-re")
        paths = sorted(self._folder.glob(f"{self._prefix}*.h5"))
        return {float(match[1]): path for path in paths if (match := pattern.match(path.name))}

    def _leads_on(self, value: float, branch: Branch) -> bool:
        route = self._route
        if route.folds:  # the way back would pass the folds in the wrong order
            return False
        start = 0.0 if route.start is None else route.start
        if (value - start) * (route.value - value) >= 0:
            return True
        is_same_side = (value - start) * (route.value - start) > 0
        is_between = any((point - value) * (point - route.value) <= 0 for point in branch.singular_points)
        return is_same_side and not (branch.folds or is_between)
