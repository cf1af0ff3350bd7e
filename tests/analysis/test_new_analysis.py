"""An analysis that the package does not know gets groups, resuming, progress and a table from the sweep."""

import csv
import signal
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from dense import stable_operator

from randres_hpc import InputError, Problem, read_results, resolvent_analysis
from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.tabulated import Answer, TabulatedTask
from randres_hpc.cli.main import main
from randres_hpc.errors import SolveError, StoppedError
from randres_hpc.results.model.answers import read_answers, wavenumbers_of
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.sweep.task import Progress
from randres_hpc.system.family import ProblemFamily

pytestmark = pytest.mark.parallel
OPERATOR = stable_operator(np.random.default_rng(0), 30)
RATES = [0.25 * number for number in range(1, 10)]


class Laplace(TabulatedTask):
    """The Laplace transform q = (sI − L)⁻¹ 1 of a free decay, and its sum, at real s."""

    name = "laplace"

    def answer(self, worker, item):
        def make(problem):
            return solver_for(
                problem, self.settings, len(RATES), worker.memory, self.progress, has_all_memory=worker.groups == 1
            )

        solver = worker.kept(wavenumbers_of(item), make)
        solver.factor(complex(item["s"]))
        state = solver.solve(np.ones((worker.problem_at(wavenumbers_of(item)).layout.count, 1), complex), refine=True)
        total = worker.comm.allreduce(complex(state.sum()))
        return Answer([{"real": total.real, "imag": total.imag, "ranks": worker.comm.size}], {"state": state})


class Log(Progress):
    def __init__(self):
        self.notes, self.items, self.failures = [], [], []

    def __call__(self, message):
        self.notes.append(message)

    def finished(self, outcome, number, total, groups):
        self.items.append((number, total, groups, outcome.summary))

    def failed(self, outcome):
        self.failures.append(outcome.where)


def run(folder, task=Laplace, operator=OPERATOR, options=None, **settings):
    log, family = Log(), ProblemFamily.of_problem(Problem(operator))
    settings = Settings(output=folder, store_modes="double", **settings)
    return log, task(family, settings, log, **options or {}).run([{"s": rate} for rate in RATES])


def checked_rows(folder):
    """The table's rows, once they and their modes agree with dense algebra."""
    rows = list(csv.DictReader((folder / "laplace.csv").read_text().splitlines()))
    for row, stored in zip(rows, read_answers(folder, "laplace"), strict=True):
        assert (stored.path.name, stored.rows[0]["real"]) == (row["file"], float(row["real"]))
        exact = np.linalg.solve(float(row["s"]) * np.eye(30) - OPERATOR.toarray(), np.ones(30))
        assert complex(float(row["real"]), float(row["imag"])) == pytest.approx(exact.sum(), rel=1e-9)
        np.testing.assert_allclose(stored.modes("state"), [exact], rtol=1e-8)
    return rows


def of_all_ranks(comm, entries):
    return sorted(entry for share in comm.allgather(entries) for entry in share)


@pytest.mark.parametrize("groups", [1, 2, "auto"])
def test_any_grouping_gives_the_dense_table_and_reports_each_item_once(comm, shared_tmp_path, groups):
    count = comm.size if groups == "auto" else min(groups, comm.size)
    log, failures = run(shared_tmp_path, groups=groups if groups == "auto" else count)
    rows = checked_rows(shared_tmp_path)
    assert not failures
    assert list(rows[0]) == ["s", "kx", "kz", "real", "imag", "ranks", "file", "format_version"]
    assert [float(row["s"]) for row in rows] == RATES
    assert {int(row["ranks"]) for row in rows} <= {comm.size // count, -(-comm.size // count)}
    assert of_all_ranks(comm, log.items) == [(n, 9, count, f"s = {rate:g}") for n, rate in enumerate(RATES, 1)]
    assert not list(shared_tmp_path.glob(".*"))


@pytest.mark.parametrize("groups", [1, "auto"])
def test_a_stopped_run_is_resumed(comm, shared_tmp_path, groups):
    class Stopped(Laplace):
        def answer(self, worker, item):
            signal.raise_signal(signal.SIGUSR1)
            return super().answer(worker, item)

    with pytest.raises(StoppedError):
        run(shared_tmp_path, Stopped, groups=groups)
    kept = {row["file"]: (shared_tmp_path / row["file"]).stat().st_mtime_ns for row in checked_rows(shared_tmp_path)}
    assert len(kept) == (comm.size if groups == "auto" else 1)
    log, _ = run(shared_tmp_path, groups=groups)
    assert f"{len(kept)} of 9 points are in the folder already" in log.notes
    assert len(of_all_ranks(comm, log.items)) == 9 - len(kept)
    assert len(checked_rows(shared_tmp_path)) == 9
    assert kept == {name: (shared_tmp_path / name).stat().st_mtime_ns for name in kept}


def test_a_failed_item_leaves_the_others_and_is_tried_again(comm, shared_tmp_path):
    class Failing(Laplace):
        def answer(self, worker, item):
            if item["s"] == 1:
                raise SolveError("singular")
            return super().answer(worker, item)

    log, failures = run(shared_tmp_path, Failing)
    assert failures == [({"s": 1, "kx": 0, "kz": 0}, "s = 1", "singular")]
    assert of_all_ranks(comm, log.failures) == ["s = 1"]
    assert len(checked_rows(shared_tmp_path)) == 8
    log, _ = run(shared_tmp_path)
    assert of_all_ranks(comm, log.items) == [(1, 1, 1, "s = 1")]


def test_groups_whose_factors_do_not_fit_are_merged(comm, shared_tmp_path):
    class Large(Laplace):
        def answer(self, worker, item):
            if worker.groups > 1 and item["s"] > RATES[0]:
                raise FactorsDoNotFitError("too little memory")
            return super().answer(worker, item)

    run(shared_tmp_path, Large)
    assert [int(row["ranks"]) for row in checked_rows(shared_tmp_path)] == [1] + 8 * [comm.size]


@pytest.mark.parametrize("other", [{"seed": 7}, {"options": {"order": 2}}])
def test_a_folder_of_other_settings_is_refused(shared_tmp_path, other):
    run(shared_tmp_path)
    with pytest.raises(InputError, match="holds another analysis"):
        run(shared_tmp_path, **other)


@pytest.mark.parametrize("order", [1, -1])
def test_gains_and_answers_of_different_inputs_do_not_share_a_folder(shared_tmp_path, order):
    first, second = [run, lambda output: resolvent_analysis(2 * OPERATOR, omega=[0.5], output=output)][::order]
    first(shared_tmp_path)
    with pytest.raises(InputError, match="of other inputs"):
        second(shared_tmp_path)


@pytest.mark.parametrize("kz", [0.0, 1.0])
def test_answers_of_the_same_inputs_but_another_operator_are_refused(comm, shared_tmp_path, kz):
    """As after a corrected assembly, whether nothing is left to compute or a wavenumber is added."""

    def run_with(operator, kz):
        family = replace(ProblemFamily.of_problem(Problem(operator)), fingerprints={"flow": "the same"}, fixed=None)
        Laplace(family, Settings(output=shared_tmp_path, kz=(kz,)), Log()).run([{"s": 1.0}])

    run_with(OPERATOR, 0.0)
    with pytest.raises(InputError, match="another system: its operator at kz = 0 differs"):
        run_with(2 * OPERATOR, kz)
    run_with(OPERATOR, kz)


def test_gains_can_share_the_folder(shared_tmp_path):
    run(shared_tmp_path)
    assert len(resolvent_analysis(OPERATOR, omega=[0.5], output=shared_tmp_path)) == 1
    assert len(checked_rows(shared_tmp_path)) == 9


def test_without_a_folder_every_rank_holds_the_answers():
    task = Laplace(ProblemFamily.of_problem(Problem(OPERATOR)), Settings(), Log())
    task.run([{"s": rate} for rate in RATES])
    answers = task.answers()
    assert answers.s.tolist() == RATES
    exact = np.linalg.solve(0.5 * np.eye(30) - OPERATOR.toarray(), np.ones(30))
    np.testing.assert_allclose(answers.at(s=0.5).modes("state"), [exact], rtol=1e-8)


def test_the_folder_is_opened_plotted_and_exported(comm, shared_tmp_path):
    run(shared_tmp_path)
    answers = read_results(shared_tmp_path).answers["laplace"]
    assert answers.select(s=[0.5, 1]).real.tolist() == [
        float(row["real"]) for row in checked_rows(shared_tmp_path)[1:4:2]
    ]
    with pytest.raises(InputError, match="9 items fit: give s"):
        answers.at(kz=0)
    if comm.size == 1:
        assert answers.on_coordinates(np.arange(30.0)).plot_fields().axes[0].get_title() == "state, $q$"
        assert main(["export", str(shared_tmp_path)]) == 0
        exported = scipy.io.loadmat(shared_tmp_path / "export" / "laplace_at_s_0.5_kz_0.mat")
        np.testing.assert_array_equal(exported["state"].T, answers.at(s=0.5).modes("state"))
