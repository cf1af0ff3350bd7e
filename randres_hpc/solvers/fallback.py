"""The fallback chain: which solver and precision is tried first, and which takes over if it fails or does not fit."""

import pkgutil
from dataclasses import replace
from typing import NamedTuple

from randres_hpc.errors import InputError, SolveError
from randres_hpc.parallel.runtime.libraries import PETSc
from randres_hpc.parallel.runtime.memory import gigabytes
from randres_hpc.settings.solvers import AUTOMATIC, IN_VOLUMES, SOLVERS
from randres_hpc.solvers.accuracy import precisions
from randres_hpc.solvers.contract import (
    VALUE_TYPES,
    Backend,
    Costs,
    Cycle,
    DirectSolver,
    Precision,
    SolverChoice,
    StalledError,
    batch_size,
)
from randres_hpc.solvers.kernels.loading import CURE, KernelsError
from randres_hpc.solvers.shifted import ShiftedMatrix

# Another solver's factors are not analysed if those in hand exceed the memory by this factor, and are large.
_HOPELESS_FROM, _QUICKLY_ANALYSED_BYTES = 2, 2e9
_SURELY_QUICKER = 1.3  # the ratio of modelled times from which `auto` prefers multigrid to factors
_PATIENCE = 2  # and that from which it goes back to them


class Candidate(NamedTuple):
    name: str
    precision: Precision


def backend_class(name: str) -> type[Backend]:
    found: type[Backend] = pkgutil.resolve_name(SOLVERS[name].backend)
    return found


def is_installed(name: str) -> bool:
    package = SOLVERS[name].package
    return package is None or bool(PETSc.Sys.hasExternalPackage(package))


def takes_several_shifts(name: str) -> bool:
    return name != "auto" and batch_size(backend_class(name)) > 1


class FallbackChain:
    """The candidates that are left, the one in use first. Every method is collective."""

    def __init__(self, choice: SolverChoice, size: int, ranks: int) -> None:
        self._choice, self._memory = choice, choice.memory * ranks
        self._candidates = self._at_start = _candidates(choice, size)
        self._unloadable: dict[str, str] = {}  # why a solver that was wanted has no kernels
        self._has_considered_cycle = choice.name != "auto"
        self.compared: dict[str, Costs] = {}  # the modelled costs of multigrid and of factors, if both are known
        self.stalled: SolveError | None = None  # why multigrid has given way

    @property
    def name(self) -> str:
        return self._candidates[0].name

    @property
    def kernels_note(self) -> str | None:
        """What to tell a user whose installation cannot run the solver that was wanted."""
        for name, cause in self._unloadable.items():
            if name != self.name:
                return f"{self.name} took over from {name}, as {cause}. That costs time, not accuracy. {CURE}"
        return None

    def new_backend(self, matrix: ShiftedMatrix) -> Backend:
        """The best that fits. If no factors do, `auto` takes the first solver without them that is not slow."""
        choice, chosen = self._choice, self._quicker_cycle(matrix) or self._best(matrix)
        if isinstance(chosen, Cycle):
            self._weigh(chosen)
        if self.fits(chosen) or choice.name != "auto":
            return chosen
        if self.stalled:
            return chosen
        shortage, chain, size = self.shortage(chosen), self._candidates, matrix.layout.size
        stand_ins = (IN_VOLUMES,) * bool(self.compared) + choice.without_factors
        for name in (name for name in stand_ins if backend_class(name).suits(size, choice)):
            candidates = _candidates(replace(choice, name=name), size)
            self._candidates = [each for each in candidates if each.name in stand_ins]
            try:
                backend = self._best(matrix)
            except KernelsError:
                continue
            if not self.fits(backend):
                backend.close()
                continue
            chosen.close()
            chosen, chain = backend, self._candidates
            if not chosen.may_be_slow:
                break
        self._candidates = chain
        if self.fits(chosen):
            self.mark()
            slower = "" if isinstance(chosen, Cycle) else ", which is much slower than more nodes would be"
            choice.report(f"{shortage}, so {self.name} takes over{slower}")
        return chosen

    def fits(self, backend: Backend) -> bool:
        spared = self._choice.spared * backend.matrix.comm.size if isinstance(backend, Cycle) else 0
        return backend.required_bytes <= self._memory + spared

    def shortage(self, backend: Backend) -> str:
        return (
            f"the {backend.precision}-precision factors need {gigabytes(backend.required_bytes)} of memory, and "
            f"{gigabytes(self._memory)} is left for them"
        )

    def mark(self) -> None:
        """Remember the present candidates, for `rewind`."""
        self._at_start = self._candidates

    def advance(self, error: SolveError) -> bool:
        """Drop the candidate that has failed, and return whether double precision or a fallback is left to try."""
        failed, *rest = self._candidates
        if isinstance(error, StalledError) or (failed.name == IN_VOLUMES and failed.precision == "double"):
            rest = [each for each in rest if each.name != failed.name]
            self.stalled = error.with_traceback(None) if rest else None
        elif failed.precision == "single":
            rest.sort(key=lambda each: each.precision == "single")
        else:
            has_fallback = SOLVERS[failed.name].fallback or (
                self._choice.falls_back_on_auto and failed.name not in AUTOMATIC
            )
            rest = [each for each in rest if each.name != failed.name and has_fallback]
        self._candidates = rest or self._candidates
        return bool(rest)

    def rewind(self) -> bool:
        """Go back to the mark, since S was to blame. Returns whether that changes the candidate in use."""
        last, self._candidates, self.stalled = self._candidates[0], self._at_start, None
        return last != self._candidates[0]

    def do_without_factors(self) -> None:
        """Go back to multigrid for good, since the factors that were to replace it do not fit."""
        self._at_start = [each for each in self._at_start if each.name == IN_VOLUMES]
        self.rewind()

    def _quicker_cycle(self, matrix: ShiftedMatrix) -> Backend | None:
        """Multigrid, if `auto` should take it for a three-dimensional flow. That needs no analysis of S itself."""
        choice, space, size = self._choice, matrix.coarse_space, matrix.layout.size
        was_considered, self._has_considered_cycle = self._has_considered_cycle, True
        if was_considered or not (space and space.dimension == 3 and backend_class(IN_VOLUMES).suits(size, choice)):
            return None
        own = [each for each in _candidates(replace(choice, name=IN_VOLUMES), size) if each.name == IN_VOLUMES]
        try:
            cycle = backend_class(IN_VOLUMES)(matrix, choice, own[0].precision)
        except KernelsError as error:
            self._unloadable[IN_VOLUMES] = str(error)
            return None
        assert isinstance(cycle, Cycle)
        self.compared = {"multigrid": cycle.costs(), "factors": cycle.costs_of_factors()}
        is_quicker = self._seconds("factors") > _SURELY_QUICKER * self._seconds("multigrid")
        if not (is_quicker or self.compared["factors"].bytes > self._room_for_factors(matrix)):
            cycle.close()
            return None
        self._candidates = self._at_start = own + self._candidates
        return cycle

    def _weigh(self, cycle: Cycle) -> None:
        """Drop the factors behind multigrid if they cannot fit. If they can, `auto` turns to them once it is slow."""
        self.compared = {"multigrid": cycle.costs(), "factors": cycle.costs_of_factors()}
        excess = self.compared["factors"].bytes / max(self._room_for_factors(cycle.matrix), 1)
        if excess > _HOPELESS_FROM and self.compared["factors"].bytes > _QUICKLY_ANALYSED_BYTES:
            self._candidates = self._at_start = [each for each in self._candidates if each.name == IN_VOLUMES]
        elif excess < 1 and self._candidates[-1].name != IN_VOLUMES:
            break_even = cycle.usual_steps * self._seconds("factors") / self._seconds("multigrid")
            cycle.patience = _PATIENCE * break_even if self._choice.name == "auto" else self._choice.patience

    def _seconds(self, way: str) -> float:
        return self.compared[way].seconds(self._choice.solves, self._choice.columns)

    def _room_for_factors(self, matrix: ShiftedMatrix) -> float:
        return self._memory + self._choice.spared * matrix.comm.size

    def _best(self, matrix: ShiftedMatrix) -> Backend:
        """The first that fits, or a quicker one that `auto` may take. If none fits, the leanest."""
        choice = self._choice
        best: tuple[Candidate, Backend] | None = None
        for candidate in self._candidates:
            if best and not self._is_worth_analysing(candidate, best[1]):
                continue
            name = candidate.name
            try:
                made = candidate, backend_class(name)(matrix, choice, candidate.precision)
            except KernelsError as error:
                self._unloadable[name] = str(error)
                self._candidates = [other for other in self._candidates if other != candidate]
                if best is None and ((name == choice.name and not choice.falls_back_on_auto) or not self._candidates):
                    raise KernelsError(
                        f"the solver {name} needs compiled kernels, but {error}. {CURE}, or use --solver mumps"
                    ) from error
                continue
            if best is not None:
                made, loser = sorted((best, made), key=lambda entry: self._cost(entry[1]))
                loser[1].close()
            best = made
        assert best is not None
        self._candidates = [best[0], *(other for other in self._candidates if other != best[0])]
        return best[1]

    def _is_worth_analysing(self, candidate: Candidate, backend: Backend) -> bool:
        """Whether the candidate is worth analysing, to compare it with this backend."""
        if not self.fits(backend):
            ratio = VALUE_TYPES[candidate.precision].itemsize / VALUE_TYPES[backend.precision].itemsize
            return ratio * backend.required_bytes < max(_HOPELESS_FROM * self._memory, _QUICKLY_ANALYSED_BYTES)
        is_first = candidate == next(other for other in self._candidates if other.name == candidate.name)
        return self._choice.name == "auto" and isinstance(backend, DirectSolver) and backend.may_be_slow and is_first

    def _cost(self, backend: Backend) -> tuple[bool, float]:
        return (False, backend.costs().seconds()) if self.fits(backend) else (True, backend.required_bytes)


def _candidates(choice: SolverChoice, size: int) -> list[Candidate]:
    """The solvers and precisions, in the order in which to try them."""
    if choice.name == "auto":
        names = [name for name in AUTOMATIC if backend_class(name).suits(size, choice)]
    else:
        names = [choice.name, *filter(None, [None if choice.falls_back_on_auto else SOLVERS[choice.name].fallback])]
        names += ["mumps"] * (names[1:] == ["condensed"])
    if not is_installed(names[0]):
        package = SOLVERS[names[0]].package
        raise InputError(f"this PETSc was built without {package}: choose another --solver (randres doctor)")
    own = [
        Candidate(name, precision)
        for precision in precisions(choice, size)
        for name in names
        if precision == "double" or backend_class(name).offers_single
    ]
    if names[0] == IN_VOLUMES and choice.precision != "double":  # its restarts refine, so single serves any tolerance
        own = [
            Candidate(IN_VOLUMES, "single"),
            Candidate(IN_VOLUMES, "double"),
            *(c for c in own if c.name != IN_VOLUMES),
        ]
    later = (
        _candidates(replace(choice, name="auto", falls_back_on_auto=False), size) if choice.falls_back_on_auto else []
    )
    return own + [each for each in later if each not in own]
