import numpy as np
import pytest
import scipy.sparse

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.results import read_results


def random(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("kind", ["identity", "diagonal", "hermitian"])
def test_all_triplets_together_apply_the_resolvent(in_memory, kind):
    rng = np.random.default_rng(1)
    resolvent, forcings = random(rng, 7, 5), random(rng, 3, 5)
    root = {"identity": np.eye(5), "diagonal": np.diag(rng.uniform(1, 3, 5)), "hermitian": random(rng, 5, 5)}[kind]
    dense = root.conj().T @ root
    weight = {"identity": None, "diagonal": dense.diagonal(), "hermitian": scipy.sparse.csr_matrix(dense)}[kind]
    left, gain, right = np.linalg.svd(resolvent @ np.linalg.inv(root), full_matrices=False)
    results = in_memory(np.linalg.solve(root, right.conj().T).T, left.T, gain, forcing_weight=weight)
    np.testing.assert_allclose(results.apply(forcings, results[0]), forcings @ resolvent.T, atol=1e-12)
    np.testing.assert_allclose(results.apply(forcings[0], results[0]), resolvent @ forcings[0], atol=1e-12)
    with pytest.raises(InputError, match="give 5 entries"):
        results.apply(np.ones(7), results[0])
    with pytest.raises(InputError, match="they have 5 and 7"):
        results.overlap()


def test_energy_shares_are_weighted_and_count_a_seam_once(cylinder, cylinder_folder):
    results = read_results(cylinder_folder)
    for side in ("forcing", "response"):
        assert results.energy_shares(side=side) == pytest.approx({"rho": 0.1, "u": 0.6, "v": 0.3})


def test_a_bare_operator_has_shares_once_it_has_coordinates(in_memory):
    results = in_memory([1, 1, 1, 2j, 2, 2], response_weight=np.array([1, 1, 1, 1, 1, 0.25]))
    with pytest.raises(InputError, match="on_coordinates"):
        results.energy_shares()
    shares = results.on_coordinates(np.arange(3), names=["a", "b"], layout="vi").energy_shares()
    assert shares == pytest.approx({"a": 0.25, "b": 0.75})


def test_the_overlap_is_the_product_of_the_magnitudes(in_memory):
    results = in_memory([[1, 1, 1], [3j, 0, 1 + 1j]], [[1, 1, 1], [-2, 5, 1 - 1j]])
    assert results.overlap(mode=2) == pytest.approx([6, 0, 2])
    for mode in (0, 3):
        with pytest.raises(InputError, match=f"no mode {mode}"):
            results.overlap(mode=mode)


def test_what_the_low_rank_misses_is_bounded_and_told(in_memory):
    rng = np.random.default_rng(2)
    resolvent, root = random(rng, 6, 6), rng.uniform(1, 3, 6)
    left, gain, right = np.linalg.svd(resolvent / root)
    modes = right.conj() / root
    results = in_memory(modes[:2], left.T[:2], gain[:2], forcing_weight=root**2)
    forcings = np.array([modes[0] + 0.5 * modes[2], *random(rng, 3, 6), modes[3]])
    with pytest.warns(RandresWarning, match="from 2 modes may be far more than its own norm"):
        found = results.apply(forcings, results[0])
    bounds = results.apply_error(forcings, results[0])
    assert (np.linalg.norm(found - forcings @ resolvent.T, axis=1) <= bounds * np.linalg.norm(found, axis=1)).all()
    assert bounds[0] == pytest.approx(0.5 * gain[1] / gain[0], rel=1e-3)
    assert results.apply_error(modes[1], results[0]) < 1e-3
