"""A whole sweep: claim the folder, find what is missing, form groups, compute."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import groupby

from randres_hpc.analysis.discount import choose_discount
from randres_hpc.analysis.point import provenance
from randres_hpc.errors import InputError
from randres_hpc.parallel.memory import Headroom, gigabytes, headroom
from randres_hpc.parallel.together import abort_if_alone, on_root
from randres_hpc.results.store import Failure, Results, point_name, read_identity
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep import adaptive
from randres_hpc.sweep.groups import split
from randres_hpc.sweep.progress import Progress
from randres_hpc.sweep.record import Record, record_for
from randres_hpc.sweep.resources import estimate_needs
from randres_hpc.sweep.stopping import StopSignals
from randres_hpc.sweep.worker import Task, Worker
from randres_hpc.system.source import Source

_ALWAYS_FITS_BELOW = 5000  # unknowns


def planned_points(source: Source, settings: Settings) -> list[tuple[float, float]]:
    """The (k_z, ω) that this job is to have computed; an adaptive sweep starts from them."""
    settings.require_frequencies()
    omegas = adaptive.first_frequencies(settings.omegas) if settings.adaptive else sorted(settings.omegas)
    points = [(kz, omega) for kz in source.wavenumbers(settings.kz) for omega in omegas]
    first, step = settings.part or (0, 1)
    return list({point_name(omega, kz): (kz, omega) for kz, omega in points}.values())[first::step]


def run_sweep(source: Source, settings: Settings, progress: Progress) -> Results:
    """The results of the whole folder, or of this sweep if there is none. Collective on the source's ranks."""
    world = source.comm
    planned = planned_points(source, settings)
    if settings.test_matrix == "physics" and not source.has_shear:
        raise InputError("the test matrix 'physics' needs the magnitude of the velocity gradient: give --shear")
    if settings.groups != "auto" and settings.groups > world.size:
        raise InputError(f"groups ({settings.groups}) cannot be more than the ranks ({world.size}): add --ranks")
    record = record_for(settings.output, world, settings.store_modes)
    discount = _discount(source, settings, progress)
    record.check_same_system(provenance(settings, source.fingerprints), gains_too=False)
    identity = {**settings.identity(), "inputs": source.fingerprints}
    record.open(identity | ({"chosen_discount": discount} if settings.discount == "auto" else {}))

    failures: list[Failure] = []
    tasks = _open_tasks(planned, record, failures)
    if skipped := len(planned) - sum(len(task.omegas) for task in tasks):
        progress(f"{skipped} of {len(planned)} points are in the folder already")
    tasks = tasks or _refinements(source, settings, record, failures, progress)
    if not tasks:
        return record.results(failures)

    count = _group_count(source, settings, tasks, headroom(world), progress)
    with StopSignals() as signals, split(world, count) as group:
        with abort_if_alone(world):
            problem_at = source.on(group.comm, source.wavenumbers(settings.kz))
        origin = provenance(settings, source.fingerprints) | {"groups": count}
        worker = Worker(group, problem_at, settings, discount, origin, headroom(world).bytes, record, progress, signals)
        with closing(worker):
            while tasks:
                failures += worker.run(tasks)
                tasks = _refinements(source, settings, record, failures, progress)
    return record.results(failures)


def _discount(source: Source, settings: Settings, progress: Progress) -> float:
    if settings.discount != "auto":
        return settings.discount
    folder = settings.output
    earlier = on_root(source.comm, lambda: read_identity(folder) if folder else None)
    if earlier is not None:  # a folder keeps its discount; if it has none of its own choice, the claim will say so
        return float(earlier.get("chosen_discount", 0.0))
    wavenumbers = source.wavenumbers(settings.kz)
    discount, problem_at = 0.0, source.on(source.comm, wavenumbers)
    for kz in wavenumbers:
        discount = choose_discount(problem_at(kz), settings, discount, progress)
    progress(f"discount {discount:g}" + ("" if discount else ": the search found no growing eigenvalue"))
    return discount


def _open_tasks(wanted: Iterable[tuple[float, float]], record: Record, failures: list[Failure]) -> list[Task]:
    settled = {point_name(point.omega, point.kz) for point in record.points()}
    settled |= {point_name(failure.omega, failure.kz) for failure in failures}
    omegas: dict[tuple[float, str], list[float]] = {}
    for kz, omega in wanted:
        if point_name(omega, kz) not in settled:
            omegas.setdefault((kz, point_name(abs(omega), kz)), []).append(omega)
    return [Task(kz, tuple(pair)) for (kz, _), pair in omegas.items()]


def _refinements(
    source: Source, settings: Settings, record: Record, failures: list[Failure], progress: Progress
) -> list[Task]:
    if not settings.adaptive:
        return []
    low, high, wavenumbers = min(settings.omegas), max(settings.omegas), source.wavenumbers(settings.kz)
    wanted = []
    in_band = (point for point in record.points() if low <= point.omega <= high and point.kz in wavenumbers)
    for kz, members in groupby(in_band, key=lambda point: point.kz):
        points = list(members)
        further = adaptive.further_frequencies(points, settings.adaptive)
        if further and len(points) >= adaptive.MOST_POINTS:
            progress.warn(f"the gain curve at kz = {kz:g} is not resolved by {len(points)} points; no more are added")
        else:
            wanted += [(kz, omega) for omega in further]
    tasks = source.comm.bcast(_open_tasks(wanted, record, failures))
    if tasks:
        progress(f"refining the gain curve in {sum(len(task.omegas) for task in tasks)} of its intervals")
    return tasks


def _group_count(source: Source, settings: Settings, tasks: Sequence[Task], room: Headroom, progress: Progress) -> int:
    """As many as there are tasks and memory for: a factorization speeds up less than its ranks grow."""
    world = source.comm
    most = min(world.size, world.size if settings.adaptive else len(tasks))
    if settings.groups != "auto" or most == 1:
        return most if settings.groups == "auto" else min(settings.groups, most)
    problem = source.on(world, source.wavenumbers(settings.kz))(max((task.kz for task in tasks), key=abs))
    if problem.size < _ALWAYS_FITS_BELOW:
        return most
    needs = estimate_needs(problem, settings, room, progress)
    count = min(most, needs.most_groups(world.size, room.bytes))
    progress(f"{count} group{'s' * (count > 1)} on {world.size} ranks, about {gigabytes(needs.bytes)} for each")
    return count
