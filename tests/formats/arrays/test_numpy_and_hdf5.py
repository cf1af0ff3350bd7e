import gzip
import io
import pickle

import h5py
import numpy as np
import pytest
import scipy.sparse
from formats.samples import COMPLEX, REAL, WEIGHTS, check, random_matrix, refusal

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.formats import open_array, read_arrays
from randres_hpc.formats.arrays.operator_file import operator_file_contents, write_operator_file


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("kind", [scipy.sparse.coo_matrix, scipy.sparse.coo_array])
@pytest.mark.parametrize("matrix", [REAL, COMPLEX, REAL[:2], np.pad(REAL, 2)])
def test_every_sparse_layout(tmp_path, layout, kind, matrix):
    stored = kind(matrix).tobsr((2, 2)) if layout == "bsr" else kind(matrix).asformat(layout)
    scipy.sparse.save_npz(tmp_path / "a.npz", stored)
    check(tmp_path / "a.npz", matrix)
    check(tmp_path / "a.npz", matrix, index_base=1)  # meant for some other file of the run


@pytest.mark.parametrize("array", [REAL, np.asfortranarray(COMPLEX), REAL.astype(">f8"), WEIGHTS, WEIGHTS > 1])
def test_npy_and_plain_npz(tmp_path, array):
    expected = array.astype(complex if np.iscomplexobj(array) else float)
    np.save(tmp_path / "a.npy", array)
    np.savez_compressed(tmp_path / "a.npz", first=array, second=np.ones(3))
    check(tmp_path / "a.npy", expected)
    check(tmp_path / "a.npz:first", expected)
    assert "second (3)" in refusal(tmp_path / "a.npz")
    np.testing.assert_array_equal(read_arrays(tmp_path / "a.npz")["first"], expected)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path, saved):
    trap = np.array([Trap(tmp_path / "ran")], dtype=object)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", L=trap)
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", saved(pickle.dumps(trap))):
        assert "pickle" in refusal(path) and "save_npz" in refusal(path)
    assert not (tmp_path / "ran").exists()


def test_absurd_shapes_are_refused_before_memory_is_taken(saved, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    assert "ends at byte" in refusal(saved(header.getvalue()))
    np.savez(tmp_path / "a.npz", format="coo", shape=[2 * 10**9] * 2, row=[0], col=[0], data=[1.0])
    assert "too few" in refusal(tmp_path / "a.npz")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("L", (10**6, 10**6), float, chunks=(10, 10))
    assert "GiB" in refusal(tmp_path / "a.h5")


def test_a_bad_index_in_an_npz_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", format="csr", shape=[2, 2], indptr=[0, 1, 2], indices=[0, 7], data=[1.0, 2.0])
    assert "entry 2: column index 7" in refusal(tmp_path / "a.npz")


CSR, CSC, COO = (scipy.sparse.csr_matrix(COMPLEX).asformat(layout) for layout in ("csr", "csc", "coo"))
IN_PARTS = {
    "format attribute": ({"data": CSR.data, "indices": CSR.indices, "indptr": CSR.indptr}, {"format": "csr"}),
    "format dataset": ({"data": CSC.data, "indices": CSC.indices, "indptr": CSC.indptr, "format": "csc"}, {}),
    "h5sparse": (
        {"data": CSC.data, "indices": CSC.indices, "indptr": CSC.indptr},
        {"h5sparse_format": "csc", "h5sparse_shape": (4, 4)},
    ),
    "anndata": ({"data": CSR.data, "indices": CSR.indices, "indptr": CSR.indptr}, {"encoding-type": "csr_matrix"}),
    "Fortran CSR": ({"a": CSR.data, "ja": CSR.indices + 1, "ia": CSR.indptr + 1}, {}),
    "Fortran COO": ({"a": COO.data, "ja": COO.col + 1, "ia": COO.row + 1}, {}),
    "Julia": ({"nzval": CSC.data, "rowval": CSC.indices + 1, "colptr": CSC.indptr + 1}, {}),
    "two parts": (
        {"values_real": CSR.data.real, "values_imag": CSR.data.imag, "col_ind": CSR.indices, "row_ptr": CSR.indptr},
        {},
    ),
    "COO": ({"data": COO.data, "row": COO.row, "col": COO.col, "shape": (4, 4)}, {}),
}


def hdf5_file(path, group, datasets, attributes):
    with h5py.File(path, "w") as file:
        node = file.require_group(group)
        node.update(datasets)
        node.attrs.update(attributes)
        file["weights"] = WEIGHTS
    return path


@pytest.mark.parametrize("group", ["/", "run/L"])
@pytest.mark.parametrize("form", IN_PARTS)
def test_hdf5_matrices_in_parts(tmp_path, form, group):
    path = hdf5_file(tmp_path / "a", group, *IN_PARTS[form])
    check(path, COMPLEX, want="operator")
    check(f"{path}:/weights", WEIGHTS)


def test_rows_or_columns_are_never_guessed(tmp_path):
    path = hdf5_file(tmp_path / "a", "L", IN_PARTS["format attribute"][0], {"shape": (4, 4)})
    assert "transpose" in refusal(path, want="operator") and "L.csr" in refusal(f"{path}:L")
    check(f"{path}:L.csr", COMPLEX)
    check(f"{path}:L.csc", COMPLEX.T)


def test_hdf5_complex_conventions_and_compression(tmp_path, saved):
    with h5py.File(tmp_path / "a", "w") as file:
        file["compound"] = np.rec.fromarrays([COMPLEX.real, COMPLEX.imag], names="Re,Im")
        file["petsc"] = np.column_stack([WEIGHTS, -WEIGHTS])
        file["petsc"].attrs["complex"] = 1
    check(tmp_path / "a:compound", COMPLEX)
    check(f"{saved(gzip.compress((tmp_path / 'a').read_bytes()))}:petsc", WEIGHTS * (1 - 1j))


def test_operator_file_is_written_in_pieces_and_read_in_slices(tmp_path):
    matrix, path = random_matrix(11, True), tmp_path / "operator.h5"
    matrix[:3] = matrix[:3].real
    pieces = [scipy.sparse.csr_matrix(part) for part in (matrix[:3].real, matrix[3:3], matrix[3:])]
    domain = Domain(("q",), np.arange(11.0), None, np.arange(11))
    arrays = {"mass": [scipy.sparse.eye(11)], "L": iter(pieces), "shear": [WEIGHTS[:2], WEIGHTS[2:]]}
    write_operator_file(path, arrays, {"kz": 2.0}, domain)
    names, metadata, stored_domain = operator_file_contents(path)
    assert (names, metadata, stored_domain.variables) == (["mass", "L", "shear"], {"kz": 2.0}, ("q",))
    operator, shear = open_array(path, want="operator"), open_array(f"{path}:shear")
    assert operator.sliceable and shear.sliceable
    for start, stop in [(0, 11), (2, 5), (4, 4)]:
        np.testing.assert_array_equal(operator.read(start, stop).toarray(), matrix[start:stop])
    np.testing.assert_array_equal(shear.read(1, 4), WEIGHTS[1:4])


def test_operator_file_of_a_newer_version_or_with_a_changed_byte_is_refused(tmp_path, saved):
    path = tmp_path / "operator.h5"
    write_operator_file(path, {"L": [scipy.sparse.csr_matrix(REAL)]})
    changed = path.read_bytes().replace(np.float64(1250.75).tobytes(), np.float64(1250.5).tobytes())
    assert "damaged" in refusal(saved(changed))
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 5
    assert "format version 5" in refusal(path)
    with pytest.raises(InputError, match="upgrade"):
        operator_file_contents(path)
    assert operator_file_contents(saved("1 1 1\n")) is None
