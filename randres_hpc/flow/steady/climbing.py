"""A laminar flow on one mesh, by raising the Reynolds number in steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from randres_hpc.flow.settings import FlowSettings
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.pacing import FINAL_TOLERANCE, PASSING_TOLERANCE, Pacing, Plain, PseudoTime
from randres_hpc.flow.steady.store import Solution
from randres_hpc.flow.steady.transfer import transferred
from randres_hpc.reporter import Reporter

STARTING_REYNOLDS = (100.0, 20.0, 2.0)
SMALLEST_STEP = 0.01  # in log Re


def climb(flow: FlowSettings, newton: Newton, known: list[Solution], report: Reporter) -> list[Solution]:
    """The flows passed on this grid on the way to the wanted Reynolds number, which may not be reached."""
    mesh, equations, target = newton.residual.rows.mesh, flow.equations, flow.reynolds

    def solve(reynolds: float, guess: np.ndarray, pacing: type[Pacing] = Plain) -> np.ndarray | None:
        tolerance = FINAL_TOLERANCE if reynolds == target else PASSING_TOLERANCE
        return newton.solve(replace(equations, reynolds=reynolds), guess, pacing(tolerance))

    # Fall back ever further: a grid that only just followed the flow may have led it astray.
    starts = [known[index] for index in (0, 1, 2, 4, 8, 16) if index < len(known)]
    guesses: list[tuple[float, Callable[[], np.ndarray]]]
    guesses = [(start.reynolds, partial(transferred, start, equations, mesh)) for start in starts]
    fresh = [min(target, reynolds) for reynolds in STARTING_REYNOLDS]
    if flow.file or flow.profile != "uniform":
        fresh.insert(0, target)
    # The stream ignores the walls, so the first step solves Oseen's equations instead of meeting a jump.
    guesses += [(reynolds, newton.residual.stream.copy) for reynolds in dict.fromkeys(fresh)]
    for reynolds, guess in guesses:
        if (state := solve(reynolds, guess())) is not None:
            break
    else:
        report("base flow: plain Newton steps diverge, so damped ones in pseudo-time are tried")
        reynolds = target
        state = solve(target, newton.residual.stream, PseudoTime)
        if state is None:
            return []

    path, step = [(reynolds, state)], 0.5
    while reynolds != target and step > SMALLEST_STEP:
        left = np.log(target / reynolds)
        trial = target if abs(left) < 1.2 * step else reynolds * np.exp(np.sign(left) * step)
        before, earlier = path[-2] if len(path) > 1 else (reynolds / 2, state)
        spent = newton.factorizations
        found = solve(trial, state + (state - earlier) * np.log(trial / reynolds) / np.log(reynolds / before))
        if found is None:
            step = min(step, abs(left)) / 2.5
            continue
        step *= {1: 1.8, 2: 1.4, 3: 1.0}.get(newton.factorizations - spent, 0.75)
        reynolds, state = trial, found
        path.append((reynolds, state))
        if reynolds != target:
            report(f"base flow: passed Re = {reynolds:.4g}")
    if reynolds != target:
        report(f"base flow: plain Newton steps stall at Re = {reynolds:.4g}, so pseudo-time is tried")
        if (found := solve(target, state, PseudoTime)) is not None:
            path.append((target, found))
    return [Solution.on(mesh, replace(equations, reynolds=at), equations.as_fields(q)) for at, q in path]
