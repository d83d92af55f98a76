"""Matrices that HDF5, `.npz` and `.mat` files keep as separate arrays, and the marks beside them."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from frontal_solver import read_matrix
from frontal_solver.files.reading import take_rhs
from frontal_solver.files.source import Source

A = np.array([[4, -1.5, 0], [-2, 5, 0], [0, 0.25, 6]])
SYMMETRIC = np.tril(A) + np.tril(A, -1).T
CSR, CSC, COO = sp.csr_array(A), sp.csc_array(A), sp.coo_array(A)


def parts(matrix, names="data indices indptr", first=0, prefix=""):
    arrays = matrix.data, matrix.indices + first, matrix.indptr + first
    return {prefix + name: array for name, array in zip(names.split(), arrays)}


def hdf5(path, arrays, attributes=(), root=(), header=b""):
    with h5py.File(path, "w", userblock_size=512 if header else 0) as file:
        file.attrs.update(root)
        (group := file.create_group("X")).attrs.update(attributes)
        group.update(arrays)
    with open(path, "r+b") as file:
        file.write(header)


def npz(path, arrays):
    with open(path, "wb") as file:
        np.savez(file, **arrays)


def matlab(path, arrays):
    scipy.io.savemat(str(path), {"S": arrays}, appendmat=False)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(write, *contents, name="", symmetry=None, **more):
        write(tmp_path / "file", *contents, **more)
        return read_matrix(f"{tmp_path / 'file'}{name}", symmetry=symmetry).toarray()

    return saved_and_read


@pytest.mark.parametrize("matrix", [CSR, CSC], ids=["rows", "columns"])
@pytest.mark.parametrize(
    "marks",
    [
        lambda format: {"encoding-type": f"{format}_matrix", "encoding-version": "0.1.0", "shape": (3, 3)},
        lambda format: {"h5sparse_format": format, "h5sparse_shape": (3, 3)},
        lambda format: {"format": np.bytes_(format.upper())},
        lambda format: {"class": f"<class 'scipy.sparse._{format}.{format}_array'>"},
        lambda format: {"layout": {"csc": "column-major", "csr": "row-major"}[format]},
        lambda format: {"is_csc": format == "csc"},
    ],
    ids=["AnnData", "h5sparse", "bytes", "class", "in words", "flag"],
)
def test_an_attribute_says_what_is_compressed(read, matrix, marks):
    for name in "", ":X":
        np.testing.assert_array_equal(read(hdf5, parts(matrix), marks(matrix.format), name=name), A)
    np.testing.assert_array_equal(read(hdf5, parts(matrix), root=marks(matrix.format)), A)


ARRAYS = {
    "no mark": parts(CSR),
    "a format but no shape": parts(CSC) | {"format": "csc"},
    "a format and a shape": parts(CSC) | {"format": "CSC", "shape": (3, 3), "b": np.ones(3)},
    "under a prefix": parts(CSC, prefix="K_") | {"K_format": "csc"},
    "in the prefix": parts(CSC, prefix="K_csc_"),
    "10x": parts(CSC) | {"shape": (3, 3), "barcodes": np.array([b"AC", b"GT", b"TT"])},
    "Julia": parts(CSC, "nzval rowval colptr", first=1),
    "MATLAB": parts(CSC, "data ir jc"),
    "Octave": parts(CSC, "data ridx cidx") | {"nr": 3, "nc": 3},
    "pointers to columns": parts(CSC, "data indices col_ptr"),
    "indices of rows": parts(CSC, "data row_indices indptr"),
    "pointers to rows": parts(CSR, "values col_ind row_ptr"),
    "sizes that are named like parts": parts(CSR) | {"rows": 3, "cols": 3},
    "points beside them": parts(CSR) | {"coords": A[:, :2]},
    "from 1": parts(CSR, first=1),
    "indices from 1, marked": parts(CSR) | {"indices": CSR.indices + 1, "index_base": 1},
    "indices as floats": parts(CSR, first=1.0),
    "big-endian": {name: array.astype(array.dtype.newbyteorder(">")) for name, array in parts(CSR).items()},
    "coordinates from 1": {"data": COO.data, "row": COO.row + 1, "col": COO.col + 1},
}


@pytest.mark.parametrize("write", [hdf5, npz, matlab])
@pytest.mark.parametrize("kind", ARRAYS)
def test_names_and_marks_beside_the_arrays_are_heeded(read, write, kind):
    np.testing.assert_array_equal(read(write, ARRAYS[kind]), A)


def test_each_matrix_has_its_own_marks(read):
    arrays = parts(CSC, prefix="K_") | {"K_format": "csc"} | parts(2 * CSR, prefix="M_")
    np.testing.assert_array_equal(read(npz, arrays, name=":K"), A)
    np.testing.assert_array_equal(read(npz, arrays, name=":M_CSR"), 2 * A)


def test_the_shape_may_show_that_columns_are_compressed(read):
    np.testing.assert_array_equal(read(npz, parts(CSC[:, :2]) | {"shape": (3, 2)}), A[:, :2])


@pytest.mark.parametrize("format", ["csr", "csc", "coo", "dia", "bsr"])
def test_each_of_scipys_formats(read, format):
    def write(path, matrix):
        with open(path, "wb") as file:
            sp.save_npz(file, matrix)

    wide = np.kron(A[:2], [[1, 2], [3, 4]])
    matrix = sp.bsr_array(wide, blocksize=(2, 2)).asformat(format)
    np.testing.assert_array_equal(read(write, matrix), wide)


def test_small_integers_are_summed_in_double(read):
    assert read(npz, {"data": np.int8([100, 100]), "row": [0, 0], "col": [0, 0]}) == [[200]]


@pytest.mark.parametrize("marks", [{"symmetry": "symmetric"}, {"is_symmetric": True}, {"structure": "symmetric_lower"}])
def test_a_mark_of_symmetry_is_heeded(read, marks):
    for stored in np.tril(A), SYMMETRIC:
        np.testing.assert_array_equal(read(hdf5, parts(sp.csr_array(stored)), marks), SYMMETRIC)
    with pytest.raises(ValueError, match="the file says that the matrix is symmetric, not general"):
        read(hdf5, parts(sp.csr_array(np.tril(A))), marks, symmetry="general")
    with pytest.raises(ValueError, match="one triangle"):
        read(hdf5, {"A": np.tril(A)}, marks)


@pytest.mark.parametrize("marks", [{"symmetry": "unsymmetric"}, {"symmetric": False}, {"symmetry": "non-hermitian"}])
def test_a_mark_of_no_symmetry_mirrors_nothing(read, marks):
    np.testing.assert_array_equal(read(hdf5, parts(sp.csr_array(np.tril(A))), marks), np.tril(A))


@pytest.mark.parametrize(
    "arrays, cause",
    [
        (parts(CSC, "data rowval colptr") | {"format": "csr"}, "both as CSR and as CSC"),
        (parts(CSC) | {"note": "was a csc_matrix"}, "'note' speaks of compressed columns"),
        (parts(CSR) | {"transposed": True}, "marked as transposed"),
        (parts(CSR) | {"indices": CSR.indices + 0.5}, "indices are not whole numbers"),
        (parts(CSR) | {"data": CSR.data[:-1]}, "data, indices, indptr make no matrix"),
        (parts(CSR) | {"symmetric": True}, "does not mirror"),
        (parts(sp.csr_array(np.triu(A))) | {"uplo": "U"}, "one triangle"),
        (parts(sp.csr_array(np.triu(A))) | {"mtype": -2}, "one triangle"),
    ],
)
def test_doubtful_arrays_are_refused(read, arrays, cause):
    with pytest.raises(ValueError, match=cause):
        read(npz, arrays)


@pytest.mark.parametrize(
    "arrays",
    [
        parts(CSR) | {"imag": 2 * CSR.data},
        parts(CSR, "data_real indices indptr") | {"data_imag": 2 * CSR.data},
        parts(CSR) | {"data": np.rec.fromarrays([2 * CSR.data, CSR.data], names="Im,Re")},
        {"A_re": A, "A_im": 2 * A},
    ],
)
def test_imaginary_parts_are_joined(read, arrays):
    np.testing.assert_array_equal(read(hdf5, arrays), (1 + 2j) * A)


def test_a_complex_load_keeps_its_imaginary_part(tmp_path):
    npz(tmp_path / "apart", {"b": A[0], "b_imag": A[1]})
    with h5py.File(tmp_path / "petsc", "w") as file:
        file.create_dataset("b", data=A[:2].T).attrs["complex"] = 1
    for name in "apart", "petsc":
        np.testing.assert_array_equal(take_rhs(Source.open(str(tmp_path / name)), 3).array, A[0] + 1j * A[1])


def test_dense_arrays_of_programs_that_store_by_columns(read):
    np.testing.assert_array_equal(read(hdf5, {"value": A.T, "type": "matrix"}, {"OCTAVE_NEW_FORMAT": 1}), A)
    np.testing.assert_array_equal(read(hdf5, {"A": A.T}, header=b"HDF5-based Julia Data Format, version 0.1.1"), A)


def test_a_workspace_may_keep_the_parts_beside_the_matrix(read):
    def write(path, variables):
        scipy.io.savemat(str(path), variables, appendmat=False)

    np.testing.assert_array_equal(read(write, {"K": CSC, "rows": COO.row, "cols": COO.col, "vals": COO.data}), A)
