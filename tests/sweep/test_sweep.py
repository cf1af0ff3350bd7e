"""Groups, resuming and adaptive frequencies, through the Python interface."""

import numpy as np
import pytest
import scipy.sparse as sp
from dense import assert_matches, dense_resolvent, random_system

from randres_hpc import InputError, Problem, RandresError, read_results, resolvent_analysis
from randres_hpc.analysis.resolvent.choice import Needs
from randres_hpc.analysis.resolvent.gains import Analysis
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.storage.identity import claim_folder
from randres_hpc.solvers.contract import FactorsDoNotFitError

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::randres_hpc.RandresWarning")]
SYSTEM = random_system(0, 40, "sparse", "matrix", "mask", "sparse", "vector")


def swept(omega, folder, system=SYSTEM, **settings):
    return resolvent_analysis(Problem(**system), omega=omega, output=folder, tol=1e-9, **settings)


@pytest.mark.parametrize("groups", [1, 2, "auto"])
@pytest.mark.parametrize("stored", [True, False])
def test_any_grouping_gives_the_dense_answer(comm, shared_tmp_path, groups, stored):
    count = comm.size if groups == "auto" else min(groups, comm.size)
    results = swept("0:1:5", shared_tmp_path if stored else None, groups=groups if groups == "auto" else count)
    assert list(results.omega) == [0, 0.25, 0.5, 0.75, 1]
    for point in results:
        assert point.metadata["groups"] == count
        assert_matches(point, dense_resolvent(SYSTEM, point.omega))
    assert not list(shared_tmp_path.glob(".*"))


def test_groups_that_do_not_fit_after_all_are_merged(comm, monkeypatch, shared_tmp_path):
    at = Analysis._alone

    def at_if_together(self, omega, discount):
        if self.problem.comm.size < comm.size and omega > 0.1:
            raise FactorsDoNotFitError("too little memory")
        return at(self, omega, discount)

    monkeypatch.setattr(Analysis, "_alone", at_if_together)
    monkeypatch.setattr(Needs, "most_groups", lambda *_: 1)
    results = swept("0:1:5", shared_tmp_path)
    assert [point.metadata["groups"] for point in results] == [comm.size, 1, 1, 1, 1]


def test_a_repeated_call_computes_only_what_is_missing(shared_tmp_path):
    first = swept([0.1, 0.2], shared_tmp_path)
    written = [point.path.stat().st_mtime_ns for point in first]
    second = swept([0.1, 0.2, 0.3], shared_tmp_path)
    assert [point.path.stat().st_mtime_ns for point in second[:2]] == written
    assert len((shared_tmp_path / "gains.csv").read_text().splitlines()) == 1 + 3 * 3


def test_parts_fill_one_folder(shared_tmp_path):
    assert list(swept("1:5:5", shared_tmp_path, part="1/2").omega) == [2, 4]
    assert list(swept("1:5:5", shared_tmp_path, part="0/2").omega) == [1, 2, 3, 4, 5]


def test_another_analysis_in_the_same_folder_is_refused(shared_tmp_path):
    swept(0.1, shared_tmp_path)
    with pytest.raises(InputError, match=r"discount is 0.0 there and 0.5 now"):
        swept(0.2, shared_tmp_path, discount=0.5)
    with pytest.raises(InputError, match="operator has other values"):
        swept(0.2, shared_tmp_path, SYSTEM | {"operator": SYSTEM["operator"].T})
    assert len(read_results(shared_tmp_path)) == 1


def test_a_folder_with_no_finished_point_takes_new_settings(shared_tmp_path):
    singular = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (20, 20)).tolil()
    singular[0, 0] = singular[-1, -1] = -1
    with pytest.raises(RandresError, match="singular"):
        resolvent_analysis(Problem(singular, weight=np.full(20, 7.0)), omega=0, output=shared_tmp_path)
    resolvent_analysis(singular, omega=1, discount=0.5, output=shared_tmp_path)
    results = read_results(shared_tmp_path)
    assert (results.failures, results.response_weight) == ((), None)
    assert results[0].gain[0] == pytest.approx(1 / abs(0.5 - 1j))


def test_a_job_whose_folder_was_taken_over_adds_nothing_to_it(comm, monkeypatch, shared_tmp_path):
    at_each = Analysis.at_each

    def overtaken(*arguments):
        on_root(comm, lambda: claim_folder(shared_tmp_path, {"discount": 1}))
        return at_each(*arguments)

    monkeypatch.setattr(Analysis, "at_each", overtaken)
    with pytest.raises(InputError, match="taken over"):
        swept(1, shared_tmp_path, discount_check=False)
    assert not list(shared_tmp_path.glob("omega*"))


def test_slepc_points_that_may_lack_a_repeated_gain_are_computed_again(monkeypatch, shared_tmp_path):
    with monkeypatch.context() as earlier:
        earlier.setattr("randres_hpc.analysis.resolvent.gains._REVISION", 1)
        swept([0.1, 0.2], shared_tmp_path, method="slepc")
    assert [point.metadata["revision"] for point in swept(0.3, shared_tmp_path, method="slepc")] == [2, 2, 2]


def test_modes_in_single_precision_or_left_out(shared_tmp_path):
    full, single, none = (
        swept(1, shared_tmp_path / kind, store_modes=kind)[0] for kind in ("double", "single", "none")
    )
    assert 0 < abs(single.response - full.response).max() < 1e-6
    with pytest.raises(InputError, match="left them out"):
        _ = none.response


def test_as_many_groups_as_memory_allows():
    needs = Needs(
        "mumps", "double", "", 0, 7e9, 1e9, at_once=1, is_stand_in=False, core_seconds=0, stored_bytes=0, compared={}
    )
    assert [needs.most_groups(16, per_rank) for per_rank in (1e8, 1e9, 2.5e9, 1e10)] == [1, 1, 4, 16]


def test_adaptive_frequencies_resolve_narrow_peaks_and_a_crossing(shared_tmp_path):
    poles = np.array([-0.002 - 0.337j, -0.05 + 0.71j, -1, -2])

    def exact(omega):
        return 1 / abs(-1j * omega[:, None] - poles).min(axis=1)

    settings = {"omega": [-1, 1], "adaptive": 0.01, "modes": 1, "output": shared_tmp_path, "discount_check": False}
    results = resolvent_analysis(sp.diags(poles), **settings)
    fine = np.linspace(-1, 1, 100_001)
    assert abs(results.gain_curve(fine) / exact(fine) - 1).max() < 0.01
    assert results.gain.max() == pytest.approx(500, rel=1e-4)
    assert len(results) < 40
    assert len(resolvent_analysis(sp.diags(poles), **settings)) == len(results)
