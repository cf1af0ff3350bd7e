"""The intermediate model of a plant: as exact as the tolerance asks, split into its parts, and checked."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from randres_hpc.analysis.reduction.adaptive import MOST_STATES, AdaptiveSpace, Work
from randres_hpc.analysis.reduction.channels import Channels
from randres_hpc.analysis.reduction.projection import probes
from randres_hpc.analysis.reduction.shifts import surely_grows
from randres_hpc.analysis.reduction.splitting import Parts, split
from randres_hpc.errors import InputError
from randres_hpc.parallel.runtime.together import kept_on_root, on_root
from randres_hpc.results.model.state_space import StateSpace, gains

SKETCH = 24  # the combinations of inputs that stand for more, in a system too large to fill the space
_SKETCH_AIMS = 1e-2, 1e-5  # for finding them, and for their model: leaving the others out costs more than that
_MOST_CHECKS = 3  # rounds


@dataclass(frozen=True, eq=False)
class Intermediate:
    """It is of the `Channels` that were solved, which may be the transpose. Only the first rank has one."""

    parts: Parts
    scale: float  # a typical size of the response
    grid: np.ndarray  # the values of Im s that resolve it
    checked: np.ndarray  # those at which the full system was solved, none of them a shift
    exact: np.ndarray  # its response there, times `check_inputs`
    states: int  # of the Krylov space
    left_out: np.ndarray  # growing eigenvalues so far out that they count as infinite
    hidden: np.ndarray  # the unstable poles that do not show in the response
    uncertain: np.ndarray  # eigenvalues that may grow, and would not converge

    def errors(self, inputs: np.ndarray | None) -> tuple[float, float]:
        """The largest error at the checks, and the largest relative to the response there or to `scale`."""
        errors = gains(self.parts.response(1j * self.checked, inputs) - self.exact)
        return float(errors.max()), float((errors / np.maximum(gains(self.exact), self.scale)).max())

    def arrays(self) -> dict[str, Any]:
        matrices = {
            f"{name}_{key}": getattr(part, key) for name, part in self.parts._asdict().items() for key in "ABCD"
        }
        return matrices | {name: own for name, own in vars(self).items() if name != "parts"}

    @classmethod
    def of_arrays(cls, arrays: dict[str, Any]) -> "Intermediate":
        parts = [StateSpace(*(arrays.pop(f"{name}_{key}") for key in "ABCD")) for name in Parts._fields]
        return cls(Parts(*parts), **arrays)


def check_inputs(channels: Channels, size: int) -> np.ndarray | None:
    """None if each input is solved for. Else random combinations, which a matrix's norm is seldom larger than on."""
    if channels.width <= SKETCH or size <= MOST_STATES:
        return None
    return np.random.default_rng(1).standard_normal((channels.width, SKETCH)) / np.sqrt(SKETCH)


def intermediate_model(channels: Channels, size: int, aim: float, required: float, work: Work) -> Intermediate:
    """For a system of `size` unknowns. Checks that miss the `required` error become shifts. Collective."""
    comm, inputs = channels.comm, check_inputs(channels, size)
    directions = None
    if inputs is not None:
        directions, aim = _leading_inputs(channels, work), max(aim, _SKETCH_AIMS[1])
    adaptive = AdaptiveSpace("model", channels.along(directions), aim, work)
    for rounds_left in reversed(range(_MOST_CHECKS)):
        adaptive.converge()
        model = kept_on_root(comm, partial(_unchecked, adaptive, directions, channels.feedthrough))
        checked = comm.bcast(model and model.checked)
        exact = exact_responses(channels.along(inputs), checked, work)
        model = model and replace(model, exact=exact)
        error = on_root(comm, partial(Intermediate.errors, model, inputs))[1]
        work.report(f"the intermediate model's error at {len(checked)} other frequencies is {error:.1e}")
        if error <= required or inputs is not None or not rounds_left:
            break
        if not all(adaptive.add(complex(0.02 * abs(frequency), frequency)) for frequency in checked):
            break
    return model


def exact_responses(channels: Channels, frequencies: np.ndarray, work: Work) -> np.ndarray:
    """Those of the full system at these values of Im s. Collective."""
    responses = []
    for frequency in frequencies:
        work.worker.stop_if_asked()
        responses.append(channels.response(1j * frequency))
    return np.array(responses)


def _unchecked(adaptive: AdaptiveSpace, directions: np.ndarray | None, feedthrough: Any) -> Intermediate:
    """The parts of the present projection, and where to check them: at its worst, its peak, and on either side."""
    found = adaptive.assessment
    if not found.scale:
        raise InputError("no sensor responds to any actuator, so there is nothing to model: check where they lie")
    parts = split(adaptive.projection, found.scale, found.error)
    if directions is not None:
        parts = parts.forced_through(directions.conj().T)
    parts = parts._replace(stable=replace(parts.stable, D=parts.stable.D + feedthrough))
    grid = adaptive.projection.grid
    stable = replace(parts.stable, D=0 * parts.stable.D)
    sizes = gains(stable.response(1j * grid, probes(stable.B.shape[1])))
    strong = grid[sizes >= 0.1 * sizes.max()]
    checked = np.unique([found.worst, grid[sizes.argmax()], strong[0], strong[-1]])
    poles, states, nothing = adaptive.projection.poles, adaptive.space.basis.size, np.zeros(0, complex)
    left_out = poles.values[~poles.is_finite & surely_grows(poles)]
    return Intermediate(parts, found.scale, grid, checked, nothing, states, left_out, nothing, nothing)


def _leading_inputs(channels: Channels, work: Work) -> np.ndarray:
    """The input directions with the most effect, from the transposed responses to a few random outputs.

    This is the output projection of Rowley (2005), with a randomized range finder. Collective.
    """
    work.report(f"finding the {SKETCH} leading combinations of {channels.width:,} inputs or outputs")
    adaptive = AdaptiveSpace("sketch", channels.opposite().along(probes(channels.sensors)), _SKETCH_AIMS[0], work)
    adaptive.converge()

    def leading() -> np.ndarray:
        model = adaptive.projection
        identity = np.eye(model.b.shape[1])
        states = model.states(1j * model.grid, identity)
        basis, triangle = scipy.linalg.qr(np.hstack([model.f, model.at_origin]), mode="economic")
        samples = triangle @ np.hstack([np.vstack([state, identity]) for state in states])
        samples = np.hstack([samples.real, samples.imag]) if channels.is_real else samples
        return (basis @ scipy.linalg.svd(samples, full_matrices=False)[0][:, :SKETCH]).conj()

    return on_root(channels.comm, leading)
