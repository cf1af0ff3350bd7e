"""One case gives one flow: that which is continuous from low Reynolds numbers, whatever the store holds."""

import os
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.linalg

from randres_hpc.flow.steady import grid_sequencing
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.pencil import pencil
from randres_hpc.flow.steady.solution import Solution
from randres_hpc.flow.steady.step_control import FullSteps
from randres_hpc.flow.steady.store import write_solution
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter


def expansion(reynolds, imperfection, refine=1, **flow):
    """A sudden expansion of 1 : 3, whose symmetry breaks near Re = 55 on this grid. Its upper step is the higher."""
    top = 1.5 + imperfection
    grid = {"kind": "rectangle", "x": [-1, 0, 6, 18], "dx": [0.5, 0.5, 0.7, 2.5], "y": [-1.5, -0.5, 0.5, top]}
    grid |= {"dy": 0.26, "refine": refine, "solids": [[-1, 0, -1.5, -0.5], [-1, 0, 0.5, top]]}
    boundary = {"left": "inlet", "top": "wall", "bottom": "wall"}
    return {"flow": {"reynolds": reynolds, "mach": 0, **flow}, "grid": grid, "boundary": boundary}


def deflection(flow):
    x, y = flow.mesh.positions.T
    return (flow.fields[:, 0] * y)[(x > 2) & (x < 6)].mean()


def warnings_of(prepared):
    return [line for line in prepared.lines if line.startswith("warning") and "steady flow" in line]


def said(prepared, words):
    return any(words in line for line in prepared.lines)


def stepped(flow, numbers):
    """The state after plain Newton's method at each of these Reynolds numbers in turn, from that of `flow`."""
    equations, state = flow.case.flow.equations, flow.state
    stream = equations.as_state(flow.inputs.fields(flow.mesh))
    with closing(Newton(MPI.COMM_SELF, flow.mesh, equations, flow.case.boundary, stream, Reporter())) as newton:
        for reynolds in numbers:
            state = newton.solve(replace(equations, reynolds=reynolds), state, FullSteps(1e-9))
    return state


def as_of_an_earlier_release(path):
    with h5py.File(path, "r+") as file:
        del file.attrs["branch"]
    return path.rename(path.with_name(path.name.replace("-1-re", "-re")))


@pytest.mark.parametrize("outliers", [[], [-0.02], [-3.0, -0.5], [0.02], [9.0]])
def test_a_singular_matrix_between_two_is_found(outliers):
    generator = np.random.default_rng(0)
    vectors, second = (np.eye(200) + generator.standard_normal((200, 200)) / 30 for _ in range(2))
    values = np.concatenate([outliers, generator.uniform(1, 2, 200 - len(outliers))])
    first = second @ vectors @ np.diag(values) @ np.linalg.inv(vectors)
    found = pencil(MPI.COMM_SELF, lambda x: np.linalg.solve(second, first @ x) - x, generator.standard_normal(200), 30)
    singular_at = scipy.linalg.eigvals(first, first - second).real
    between = singular_at[(singular_at > 0) & (singular_at < 1)]
    assert found.is_regular == (found.crossing is None) == (len(between) == 0)
    if len(between):
        assert abs(between - found.crossing).min() < 0.01
    if outliers == [9.0]:
        assert 1 + found.beyond == pytest.approx(singular_at[singular_at > 1].min(), rel=0.01)


@pytest.mark.parametrize(("imperfection", "reynolds"), [(0.02, 140), (-0.004, 70)])
def test_the_flow_is_that_of_small_steps_whatever_the_store_holds(prepared, tmp_path, imperfection, reynolds):
    slow = prepared(**expansion(20, imperfection, store="slow"))
    assert not warnings_of(prepared)
    expected = stepped(slow, [30, 40, 46, 50, *np.arange(52, 60, 0.4), *np.geomspace(60, reynolds, 14)])
    for store, others in (("empty", []), ("below", [40, 52]), ("above", [1.2 * reynolds])):
        for other in others:
            prepared(**expansion(other, imperfection, store=store))
        assert prepared(**expansion(reynolds, imperfection, store=store)).state == pytest.approx(expected, abs=1e-7)
        (warning,) = warnings_of(prepared)
        assert "close to a branch point near Re = 5" in warning
    assert prepared(**expansion(20, imperfection, store="empty")).state == pytest.approx(slow.state, abs=1e-7)


@pytest.mark.parallel
def test_the_slightest_imperfection_chooses_the_side(comm, prepared, shared_tmp_path):
    up, down = (deflection(prepared(comm, shared_tmp_path, **expansion(60, by))) for by in (-1e-5, 1e-5))
    assert up > 0.05 and down == pytest.approx(-up, rel=1e-3)


def test_a_symmetric_flow_stays_so_and_tells_where_it_became_unstable(prepared, arrays):
    for _ in ("computed", "reused"):
        assert abs(deflection(prepared(**expansion(70, 0)))) < 1e-9
        (warning,) = warnings_of(prepared)
    critical = float(warning.partition("branch off at Re = ")[2].partition(",")[0])
    signs = []
    for factor in (0.995, 1.005):
        signs.append(np.linalg.slogdet(arrays(prepared(**expansion(factor * critical, 0)))["operator"].toarray())[0])
        assert len(warnings_of(prepared)) == 1
    assert signs[0] == -signs[1]


def test_each_grid_has_its_own_branch_point(prepared, monkeypatch):
    """At this Reynolds number only the coarser grid's jet has left the middle."""
    expected = prepared(**expansion(56, 0.001, refine=0.75, store="alone"))
    finer = prepared(**expansion(56, 0.001, refine=1.5))
    monkeypatch.setattr(grid_sequencing, "COARSEST_NODES", 100)
    assert prepared(**expansion(56, 0.001, refine=0.75)).state == pytest.approx(expected.state, abs=1e-7)
    assert sum("factorizations" in line for line in prepared.lines) == 2
    assert deflection(expected) < -0.03 and abs(deflection(finer)) < 0.01


def test_a_fold_is_told_and_gone_round(prepared):
    def pushed(reynolds, store):
        tables = expansion(reynolds, 0, store=store, forces=[{"at": [0.5, 0], "total": [0, -0.02], "width": 0.5}])
        tables["grid"]["y"][0] = tables["grid"]["solids"][0][2] = -1.3
        return prepared(**tables)

    beyond = pushed(260, "empty")
    (warning,) = warnings_of(prepared)
    fold = float(warning.partition("turns back at Re = ")[2].split()[0])
    # A branch leaves a fold as the square root of the distance from it.
    far, middle, near = (pushed(fold * (1 - 5e-4 * root**2), "below").state for root in (3, 2, 1))
    assert np.linalg.norm(near - middle) == pytest.approx(np.linalg.norm(middle - far), rel=0.3)
    assert pushed(260, "below").state == pytest.approx(beyond.state, abs=1e-7)


def test_a_guess_leads_to_its_own_branch_whatever_the_store_holds(prepared, tmp_path):
    mirror = prepared(**expansion(110, -0.02)).domain
    y = np.where(mirror.y > 0.5, 0.5 + (mirror.y - 0.5) * 1.02 / 0.98, mirror.y)
    np.savez(tmp_path / "guess.npz", x=mirror.x, y=y, u=mirror.base_flow["u"], v=mirror.base_flow["v"])
    guessed = {"file": "guess.npz", "solve": True}
    first = prepared(**expansion(110, 0.02, store="empty", **guessed))
    prepared(**expansion(40, 0.02, **guessed))
    assert prepared(**expansion(110, 0.02, **guessed)).state == pytest.approx(first.state, abs=1e-9)
    assert deflection(first) > 0.1 and not warnings_of(prepared)


def test_an_old_flow_is_reused_only_if_it_lies_on_the_branch(prepared, tmp_path):
    right = prepared(**expansion(110, 0.02))
    (path,) = (tmp_path / "baseflows").iterdir()
    path = as_of_an_earlier_release(path)
    assert (prepared(**expansion(110, 0.02)).fields == right.fields).all() and said(prepared, f"reusing {path}")
    prepared(**expansion(110, 0.02))
    assert said(prepared, "reusing") and not said(prepared, "factorizations")

    (noted,) = set(path.parent.iterdir()) - {path}
    noted.unlink()
    unstable = stepped(prepared(**expansion(20, 0.02, store="slow")), [40, 110])
    assert abs(unstable - right.state).max() > 0.1
    write_solution(path, Solution.on(right.mesh, right.case.flow.equations, unstable))
    before = path.read_bytes()
    assert prepared(**expansion(110, 0.02)).state == pytest.approx(right.state, abs=1e-7)
    assert said(prepared, "another branch") and path.read_bytes() == before


def test_an_old_flow_serves_from_a_store_that_cannot_be_written(prepared, tmp_path, monkeypatch):
    prepared(**expansion(20, 0.02))
    path = as_of_an_earlier_release(next((tmp_path / "baseflows").iterdir()))
    monkeypatch.setattr(os, "access", lambda folder, mode: folder != path.parent)
    prepared(**expansion(20, 0.02))
    assert said(prepared, "reusing") and list(path.parent.iterdir()) == [path]


@pytest.mark.parallel
@pytest.mark.parametrize(("mach", "name", "change"), [(0, "v", 1e-5), (0, "p", np.nan), (1e-4, "u", 1e-4)])
def test_a_flow_that_solves_other_equations_is_kept_but_not_used(comm, prepared, shared_tmp_path, mach, name, change):
    tables = expansion(20, 0, mach=mach)
    right = prepared(comm, shared_tmp_path, **tables)
    prepared(comm, shared_tmp_path, **tables)
    assert said(prepared, "reusing")
    (path,) = (shared_tmp_path / "baseflows").iterdir()
    comm.Barrier()
    if comm.rank == 0:
        with h5py.File(path, "r+") as file:
            file[name][8, 6] += change
    comm.Barrier()
    before = path.read_bytes()
    assert prepared(comm, shared_tmp_path, **tables).fields == pytest.approx(right.fields, abs=1e-9)
    assert said(prepared, "does not solve this release's equations") and path.read_bytes() == before
    prepared(comm, shared_tmp_path, **tables)
    assert said(prepared, "reusing") and len(list(path.parent.iterdir())) == 2
