"""`--vary` and the keyword `vary`, on bare operators. Flows are in tests/flow/steady/test_routes.py."""

import csv

import numpy as np
import pytest
import scipy.linalg

import randres_hpc
from randres_hpc import InputError, RandresWarning
from randres_hpc.cli.main import main

SIZE = 12
CONVECTION = np.eye(SIZE, k=-1) - np.eye(SIZE, k=1)
DIFFUSION = np.eye(SIZE, k=-1) + np.eye(SIZE, k=1) - 2 * np.eye(SIZE)
CASE = """
operator = "L.npz:convection"
[parameters]
reynolds = 3
[[terms]]
operator = "L.npz:diffusion"
factor = "1 / reynolds"
"""


@pytest.fixture
def case(comm, shared_tmp_path):
    if comm.rank == 0:
        np.savez(shared_tmp_path / "L.npz", convection=CONVECTION, diffusion=DIFFUSION)
        (shared_tmp_path / "case.toml").write_text(CASE)
    comm.Barrier()
    return shared_tmp_path / "case.toml"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def dense_gain(reynolds, omega):
    return 1 / scipy.linalg.svdvals(-1j * omega * np.eye(SIZE) - CONVECTION - DIFFUSION / reynolds)[-1]


def test_the_command_makes_one_table_and_one_plot_and_resumes(case, capsys):
    folder = case.parent / "results"
    words = ["run", str(case), "--omega", "0", "1", "--modes", "1", "-o", str(folder), "--vary"]
    assert main([*words, "reynolds=1:4:3:log"]) == 0
    capsys.readouterr()
    assert main([*words, "reynolds=4,3"]) == 0
    assert capsys.readouterr().out.count("2 of 2 points are in the folder already") == 1
    rows = rows_of(folder / "gains.csv")
    assert [float(row["reynolds"]) for row in rows] == [1, 1, 2, 2, 3, 3, 4, 4]
    for row in rows:
        assert float(row["gain"]) == pytest.approx(dense_gain(float(row["reynolds"]), float(row["omega"])), rel=1e-6)
        assert (folder / row["file"]).is_file()
    assert (folder / "plots" / "gains.png").is_file()
    assert main([*words, "discount=0,1"]) == 2
    assert "holds a sweep over parameters.reynolds" in capsys.readouterr().err


@pytest.mark.parallel
def test_a_value_that_fails_does_not_lose_the_others(case, comm):
    """The file of one value is missing."""
    if comm.rank == 0:
        for reynolds in (2, 5):
            np.save(case.with_name(f"L{reynolds}.npy"), CONVECTION + DIFFUSION / reynolds)
        case.write_text('operator = "L{reynolds}.npy"\n[parameters]\nreynolds = 2')
    comm.Barrier()
    with pytest.warns(RandresWarning, match=r"no result at reynolds = 1: .*L1\.npy"):
        results = randres_hpc.run_case(case, omega=0.5, modes=1, vary={"reynolds": [1, 2, 5]})
    assert list(results) == [2, 5]
    assert [each.gain[0, 0] for each in results.values()] == pytest.approx([dense_gain(2, 0.5), dense_gain(5, 0.5)])


def test_the_growth_rate_of_a_model_follows_its_parameter(tmp_path):
    (tmp_path / "model.toml").write_text('model = "ginzburg-landau"')
    results = randres_hpc.eigenvalues(tmp_path / "model.toml", (0.05, 0.65), modes=1, vary="mu_0=0.38,0.4")
    rates = [each.spectrum.growth_rate[0] for each in results.values()]
    assert rates == pytest.approx([-0.0176887, 0.0023113], abs=1e-6)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("reynolds", "KEY=START:STOP:COUNT"),
        ("reynolds=1:2", "is not START:STOP:COUNT"),
        ("reynold=1,2", "did you mean 'reynolds'"),
        ("modes=1,2.5", "modes must be a whole number"),
        ("solver=1,2", "solver must be"),
        ("reynolds=1,0", "1 / reynolds"),
        ("reynolds=1:2:20000", "at most 10,000 values"),
    ],
)
def test_bad_values_are_refused_before_any_work(case, vary, message):
    with pytest.raises(InputError, match=message):
        randres_hpc.run_case(case, omega=1, vary=vary, output=case.parent / "results")
    assert not (case.parent / "results").exists()
