import csv
import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.model import folder as folder_module
from randres_hpc.results.model.folder import finished_points, record_failure, write_gains_table
from randres_hpc.results.model.point import Point, write_point
from randres_hpc.results.model.spectrum import Spectrum, write_eigenvalues_table, write_spectrum
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results, read_results
from randres_hpc.results.storage import tables
from randres_hpc.results.storage.files import remove_stale_temporaries
from randres_hpc.results.storage.identity import claim_folder, read_identity
from randres_hpc.results.storage.names import point_name
from randres_hpc.results.storage.spaces import has_spaces, write_spaces

MODES = np.random.default_rng(0).standard_normal((2, 11, 2)) @ [1, 1j]


def point(omega=1.0, kz=0.0, tolerance=1e-4):
    gain, residual, slope = np.array([[3 + omega / 3, 1], [1e-6, 1e-2], [0.5, np.nan]])
    return Point(omega, kz, omega / 2 / np.pi, 0.1, gain, residual, slope, tolerance, {"seed": np.int64(3), "é": "σ"})


def pieces(modes):
    return modes.shape[1], iter(np.split(modes, [4, 4, 5], axis=1))


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_name_survives_rounding_and_the_sign_of_zero():
    assert point_name(Place(0, -0.0, 0.1 + 0.2)) == point_name(Place(0, 0, 0.3)) == "omega_0.3_kz_0.h5"
    pairs = [(1, 2), (2, 1), (-1, 2), (1 + 1e-10, 2), (1e-30, 2), (0, 2)]
    assert len({point_name(Place(0, kz, omega)) for omega, kz in pairs}) == 6


@pytest.mark.parametrize(("single", "value_type"), [(False, np.complex128), (True, np.complex64)])
def test_a_point_reads_back_and_has_the_documented_layout(tmp_path, single, value_type):
    path = write_point(tmp_path, point(), pieces(MODES), pieces(MODES[:, :7]), single)
    with h5py.File(path) as file:
        assert set(file) == {"gain", "residual", "slope", "forcing", "response"}
        assert file["forcing"].dtype == value_type
        assert file.attrs["format_version"] == 1
    (found,) = read_results(tmp_path)
    assert np.array_equal(found.forcing, MODES.astype(value_type))
    assert np.array_equal(found.response, MODES[:, :7].astype(value_type))
    assert (found.omega, found.discount, found.tolerance, found.metadata) == (1, 0.1, 1e-4, {"seed": 3, "é": "σ"})
    assert found.converged.tolist() == [True, False]


def test_modes_that_were_left_out_are_explained(tmp_path):
    write_point(tmp_path, point(), None, None)
    for without_modes in (read_results(tmp_path)[0], point()):
        with pytest.raises(InputError, match=r"response modes.*left"):
            _ = without_modes.response


def test_missing_pieces_leave_no_file(tmp_path):
    with pytest.raises(ValueError, match="cover 11 of 12"):
        write_point(tmp_path, point(), (12, [MODES]), None)
    assert not os.listdir(tmp_path)


FULL_DISK = """
import resource, sys, numpy as np
from randres_hpc.errors import RandresError
from randres_hpc.results.model.point import Point, write_point
from randres_hpc.results.storage.spaces import write_spaces
point = Point(1, 0, 1, 0, np.ones(2), np.ones(2), np.ones(2))
size = write_point(sys.argv[1], point, *[(60000, [np.ones((2, 60000))])] * 2).stat().st_size
for limit in (0, 100, 3000, size // 3, size - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    forcing, response = (iter(np.zeros((3, 2, 20000))) for _ in range(2))
    weight = iter(np.random.default_rng(0).random((4, size // 8)))
    for write in (lambda: write_point(sys.argv[1], point, (60000, forcing), (60000, response)),
                  lambda: write_spaces(sys.argv[1], None, weight, None)):
        try:
            write()
        except RandresError as error:
            print(error)
    assert not [*forcing, *response, *weight]
"""


def test_a_full_disk_is_one_error_and_damages_nothing(tmp_path):
    process = python(FULL_DISK, tmp_path)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, "")
    assert output.count("cannot write") == output.count("File too large") == 10
    assert os.listdir(tmp_path) == ["omega_1_kz_0.h5"]
    assert (read_results(tmp_path)[0].response == 1).all()


def test_all_pieces_are_taken_when_the_file_cannot_even_be_opened(tmp_path):
    (tmp_path / "file").touch()
    forcing, response = pieces(MODES), pieces(MODES)
    with pytest.raises(InputError, match="a file is in the way"):
        write_point(tmp_path / "file", point(), forcing, response)
    assert not [*forcing[1], *response[1]]


def test_another_analysis_is_refused_by_what_differs(tmp_path):
    identity = {"settings": {"modes": 3, "band": (1, 2)}, "inputs": {"L": "abc"}}
    assert read_identity(tmp_path / "new") is None
    for _ in range(2):
        claim_folder(tmp_path / "new", identity)
    path = write_point(tmp_path / "new", point(), None, None)
    with pytest.raises(InputError) as refusal:
        claim_folder(tmp_path / "new", {"settings": {"modes": 4, "band": [1, 2]}, "inputs": {"L": "abc", "W": 1}})
    assert "analysis: settings.modes is 3 there and 4 now; W is given now and not there." in str(refusal.value)
    assert sorted(os.listdir(tmp_path / "new")) == [path.name, "run.json"]


def test_a_folder_is_claimed_without_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    claim_folder(tmp_path, {"a": 1})
    assert read_identity(tmp_path) == {"a": 1}


def test_foreign_points_are_refused(tmp_path):
    for name in "ab":
        claim_folder(tmp_path / name, {"name": name})
    path = write_point(tmp_path / "a", point(), None, None)
    claim_folder(tmp_path / "a", {"name": "a"})
    shutil.copy(path, tmp_path / "b")
    with pytest.raises(InputError, match=r"omega_1_kz_0\.h5 comes from another analysis"):
        claim_folder(tmp_path / "b", {"name": "b"})
    (tmp_path / "a" / "run.json").unlink()
    with pytest.raises(InputError, match=r"no run\.json"):
        claim_folder(tmp_path / "a", {"name": "a"})


ARRAY_JOB = """
import os, sys, time, numpy as np
from pathlib import Path
from randres_hpc.results.storage.identity import claim_folder
from randres_hpc.results.storage.identity import identity_digest
from randres_hpc.results.model.folder import write_gains_table
from randres_hpc.results.model.point import Point, write_point
root, job = sys.argv[1], int(sys.argv[2])
def meet(name):
    open(f"{root}/{name}-{job}", "w").close()
    while not all(os.path.exists(f"{root}/{name}-{other}") for other in range(3)):
        time.sleep(0.0005)
for attempt in range(10):
    meet(attempt)
    folder = Path(root, f"contested{attempt}")
    stamp = claim_folder(folder, {"job": job})
    meet(f"claimed{attempt}")
    if stamp == identity_digest(folder):
        print(attempt)
claim_folder(f"{root}/common", {"same": 1})
for omega in range(job, 30, 3):
    write_point(f"{root}/common", Point(omega, 0, omega, 0, *np.ones((3, 1))), None, None)
    write_gains_table(f"{root}/common")
"""


def test_jobs_that_start_together_have_one_winner_and_one_whole_table(tmp_path):
    jobs = [python(ARRAY_JOB, tmp_path, job) for job in range(3)]
    try:
        outputs = [job.communicate(timeout=120) for job in jobs]
    finally:
        for job in jobs:
            job.kill()
    assert [errors for _, errors in outputs] == [""] * 3
    assert sorted(int(won) for output, _ in outputs for won in output.split()) == list(range(10))
    assert [float(row["omega"]) for row in table(tmp_path / "common" / "gains.csv")] == list(range(30))


def test_a_table_that_was_overtaken_is_written_again(tmp_path, monkeypatch):
    write_point(tmp_path, point(1), None, None)
    late, write_text = [point(2)], tables.write_text

    def overtaken(path, text):
        if late:
            write_point(tmp_path, late.pop(), None, None)
        write_text(path, text)

    monkeypatch.setattr(tables, "write_text", overtaken)
    write_gains_table(tmp_path)
    assert len(table(tmp_path / "gains.csv")) == 4


def test_the_table_is_sorted_exact_and_opens_each_file_once(tmp_path, monkeypatch):
    opened, read_point = [], folder_module.read_point
    monkeypatch.setattr(folder_module, "read_point", lambda path: opened.append(path) or read_point(path))
    for each in (point(10), point(-2, kz=1, tolerance=None), point(2), replace(point(2), gain=np.array([1 / 3, 0.1]))):
        write_point(tmp_path, each, None, None)
        write_gains_table(tmp_path)
    rows = table(tmp_path / "gains.csv")
    assert len(opened) == 4
    assert list(rows[0])[:5] == ["omega", "mode", "gain", "residual", "file"]
    assert [(float(row["omega"]), row["mode"], row["converged"]) for row in rows] == [
        (2, "1", "1"), (2, "2", "0"), (10, "1", "1"), (10, "2", "0"), (-2, "1", ""), (-2, "2", ""),
    ]  # fmt: skip
    assert float(rows[0]["gain"]) == 1 / 3
    assert all((tmp_path / row["file"]).is_file() for row in rows)


def test_a_copy_of_a_large_folder_opens_by_its_index_where_that_is_up_to_date(tmp_path, monkeypatch):
    first, copy = tmp_path / "first", tmp_path / "copy"
    paths = [write_point(first, point(omega), None, pieces(MODES)) for omega in range(100)]
    write_gains_table(first)
    whole = read_results(first)
    write_point(first, replace(point(7), gain=np.array([9.0, 8.0])), None, None)
    paths[-1].unlink()
    shutil.copytree(first, copy)
    opened, read_point = [], folder_module.read_point
    monkeypatch.setattr(folder_module, "read_point", lambda path: opened.append(path) or read_point(path))
    results = read_results(copy)
    assert [path.name for path in opened] == [paths[7].name]
    assert len(results) == 99 and results[7].gain.tolist() == [9, 8]
    np.testing.assert_equal(vars(results[3]) | {"path": None}, vars(whole[3]) | {"path": None})
    np.testing.assert_array_equal(results[3].response, MODES)
    for number, damaged in enumerate(["", '{"format_version": 1, "points": {"omega_3_kz_0.h5": {"stamp": 1}}}']):
        (first / "index.json").write_text(damaged)
        assert len(read_results(shutil.copytree(first, tmp_path / str(number)))) == 99


@pytest.mark.parametrize("kept", [0, 0.1, 0.9])
def test_a_cut_file_is_reported_and_can_be_computed_again(tmp_path, kept):
    claim_folder(tmp_path, {})
    write_point(tmp_path, point(2), None, None)
    path = write_point(tmp_path, point(), pieces(MODES), pieces(MODES))
    os.truncate(path, int(kept * path.stat().st_size))
    claim_folder(tmp_path, {})
    with pytest.warns(RandresWarning, match=r"omega_1_kz_0\.h5 is damaged"):
        assert [found.omega for found in finished_points(tmp_path)] == [2]
    write_point(tmp_path, point(), None, None)
    assert len(finished_points(tmp_path)) == 2


def test_a_copy_of_a_file_does_not_count_twice(tmp_path):
    shutil.copy(write_point(tmp_path, point(), None, None), tmp_path / "omega_1_kz_0 (copy).h5")
    with pytest.warns(RandresWarning, match="renamed copy"):
        assert len(read_results(tmp_path)) == 1


def test_newer_formats_are_refused(tmp_path):
    with h5py.File(write_point(tmp_path, point(), None, None), "r+") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(InputError, match=r"h5 has format version 5.*upgrade"):
        read_results(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 5}))
    with pytest.raises(InputError, match=r"run\.json has format version 5"):
        read_results(tmp_path)


def test_a_failure_stands_until_the_point_succeeds(tmp_path):
    record_failure(tmp_path, Place(0, 0.0, 1.0), 'S is "singular"')
    assert read_results(tmp_path).failures == ((1, 0, 'S is "singular"'),)
    write_point(tmp_path, point(), None, None)
    assert os.listdir(tmp_path) == ["omega_1_kz_0.h5"]
    record_failure(tmp_path, Place(0, 0.0, 1.0), "a fellow job failed where this one succeeded")
    assert read_results(tmp_path).failures == ()


def test_only_the_temporaries_of_writers_that_are_gone_are_removed(tmp_path):
    ended = subprocess.Popen(["true"])
    ended.wait()
    host = socket.gethostname()
    kept = [f".a.h5.{host}.{os.getpid()}.partial", f".a.h5.other-{host}.{ended.pid}.partial", ".notes.partial"]
    removed = [f".a.h5.{host}.{ended.pid}.partial", ".old.h5.elsewhere.1.partial"]
    for name in kept + removed:
        (tmp_path / name).touch()
    os.utime(tmp_path / removed[1], (time.time() - 30 * 86400,) * 2)
    remove_stale_temporaries(tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted(kept)


def test_weights_are_put_together_from_their_pieces(tmp_path):
    matrix = scipy.sparse.csr_matrix(np.array([[0, 0, 0, 0], [0, 2, 0, 0], [0, 0, 3, 1j], [0, 0, -1j, 4]]))
    write_point(tmp_path, point(), None, None)
    assert not has_spaces(tmp_path)
    with pytest.raises(InputError, match="norms are unknown"):
        _ = read_results(tmp_path).forcing_weight
    rows = [matrix[:1].real, matrix[1:1], matrix[1:2].real, matrix[2:]]
    write_spaces(tmp_path, None, np.split(np.arange(5.0), [0, 2]), rows)
    results = read_results(tmp_path)
    assert results.domain is None
    assert results.forcing_weight.tolist() == [0, 1, 2, 3, 4]
    assert np.array_equal(results.response_weight.toarray(), matrix.toarray())


def test_spectra_of_several_wavenumbers_and_runs_are_joined(tmp_path):
    first = Spectrum(np.array([0.1, 0.2]), np.array([1.0, 2]), np.zeros(2), np.array([10.0, 2]), {"seed": 1})
    write_spectrum(tmp_path, first, pieces(MODES), pieces(2 * MODES))
    write_spectrum(tmp_path, Spectrum(*np.array([[0.3], [3], [0], [5]])), pieces(3 * MODES[:1]), None)
    spectrum = read_results(tmp_path).spectrum
    assert spectrum.kz.tolist() == [2, 5, 10]
    assert np.array_equal(spectrum.direct, [MODES[1], 3 * MODES[0], MODES[0]])
    with pytest.raises(InputError, match=r"spectrum_kz_5\.h5 holds no adjoint"):
        _ = spectrum.adjoint
    assert write_eigenvalues_table(tmp_path) == 3
    rows = table(tmp_path / "eigenvalues.csv")
    assert list(rows[0])[:3] == ["growth_rate", "omega", "residual"]
    assert [float(row["growth_rate"]) for row in rows] == [0.2, 0.3, 0.1]


def test_points_are_found_by_their_printed_digits():
    results = Results([point(2, kz=20 * np.pi), point(2), point(0), point(2.0001)])
    assert results.omega.tolist() == [0, 2, 2.0001, 2]
    assert results.gain.shape == results.converged.shape == (4, 2)
    assert results.at(strouhal=0.3183, kz=62.83) is results[3]
    assert results.at(0) is results[0]
    assert results.at(2.0001) is results[2]
    with pytest.raises(InputError, match="give kz"):
        results.at(2)
    with pytest.raises(InputError, match=r"no point has omega = 1\.5; the nearest is 2"):
        results.at(1.5, kz=0)


def test_what_is_no_results_folder_is_explained(tmp_path):
    (tmp_path / "file").touch()
    for name, cause in (("file", "is a file"), ("absent", "does not exist"), (".", "holds no results")):
        with pytest.raises(InputError, match=cause):
            read_results(tmp_path / name)
