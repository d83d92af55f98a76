"""The formats of other programs, and the SuiteSparse Collection's downloads."""

import io
import json
import sys
import tarfile
import zipfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import frontal_solver as fs
from frontal_solver.command import main

GENERAL = np.array([[4, -1.5, 0], [-2, 5, 0], [0, 0.25, 6]])
SYMMETRIC = np.array([[4, -2, 0], [-2, 5, 0.25], [0, 0.25, 6]])
X, POINTS = np.array([1.0, 2, -1]), np.arange(6.0).reshape(3, 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="file"):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def read(content, **options):
    return fs.read_matrix(saved(content), **options).toarray()


def market(array):
    scipy.io.mmwrite(file := io.BytesIO(), array)
    return file.getvalue()


def boeing(kind, values, format="(4E20.12)", loads=""):
    """Of the lower triangle of SYMMETRIC, with indices that touch."""
    counts = f"{3 + bool(loads):14}{1:14}{1:14}{values.count(chr(10)) + 1:14}" + (f"{1:14}" if loads else "")
    formats = f"{'(8I1)':16}{'(8I1)':16}{format:20}" + ("(3F6.2)\nF             1             0" if loads else "")
    return f"{'A title':72}key\n{counts}\n{kind:14}{3:14}{3:14}{5:14}{0:14}\n{formats}\n1356\n12233\n{values}\n{loads}"


def petsc(A, b, index=">i4", scalar=">f8"):
    A = sp.csr_array(A)
    head = [1211216, *A.shape, A.nnz, *np.diff(A.indptr), *A.indices]
    parts = np.array(head, index), A.data.astype(scalar), np.array([1211214, len(b)], index), b.astype(scalar)
    return b"".join(part.tobytes() for part in parts)


def matlab_73(A, **dense):
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        group, A = file.create_group("Problem/A"), sp.csc_array(A)
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(A.shape[0]))
        group["data"] = A.data.view([("real", float), ("imag", float)]) if A.dtype.kind == "c" else A.data
        group["ir"], group["jc"] = A.indices.astype("u8"), A.indptr.astype("u8")
        file.create_dataset("Problem/name", data=np.array([[72], [66]], "u2")).attrs["MATLAB_class"] = np.bytes_("char")
        for name, array in dense.items():
            path = "Problem/" + name.replace("_", "/")
            file.create_dataset(path, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open("v73.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return "v73.mat"


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        for name, content in members.items():
            (info := tarfile.TarInfo(f"beam/{name}")).size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def triplets(A, row="{i} {j} {v}", first=1, heading=""):
    entries = sp.coo_array(A)
    listed = enumerate(zip(entries.row + first, entries.col + first, entries.data))
    return heading + "".join(row.format(k=k, i=i, j=j, v=v) + "\n" for k, (i, j, v) in listed)


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


CSR, COO, TOUCHING = sp.csr_array(GENERAL), sp.coo_array(GENERAL), " .40D+01-.20D+01 .50D+01\n .25D+00 .60D 01"
MATRICES = {
    "Rutherford-Boeing": (boeing("rsa", "4 -2 5 .25\n6"), SYMMETRIC),
    "Harwell-Boeing with touching fields": (boeing("RSA", TOUCHING, "(1P,3D8.2)"), SYMMETRIC),
    "Harwell-Boeing, unsymmetric": (boeing("RUA", TOUCHING, "(1P3D8.2)"), np.tril(SYMMETRIC)),
    "Harwell-Boeing with a scale factor": (boeing("RSA", "  40.0 -20.0  50.0   2.5  60.0", "(1P,5F6.1)"), SYMMETRIC),
    "Rutherford-Boeing, Hermitian": (
        boeing("cha", "4 0 -2 1\n5 0 .25 0\n6 0"),
        SYMMETRIC + np.array([[0, -1j, 0], [1j, 0, 0], [0, 0, 0]]),
    ),
    "triplets": (triplets(GENERAL), GENERAL),
    "triplets from 0": (triplets(GENERAL, "{i},{j},{v}", 0), GENERAL),
    "triplets under their sizes": (triplets(GENERAL, heading="% mine\n3 3 6\n"), GENERAL),
    "triplets in MATLAB's floats": (triplets(GENERAL, "  {i:.7e}  {j:.7e}  {v:.7e}"), GENERAL),
    "triplets from pandas": (triplets(GENERAL, "{k},{j},{i},{v}", 0, ",col,row,value\n"), GENERAL),
    "triplets under pandas' numbers": (triplets(GENERAL, "{i},{j},{v}", 0, "0,1,2\n"), GENERAL),
    "triplets from a spreadsheet": (triplets(GENERAL, "{i};{j};{v}", heading="i;j;a\n").replace(".", ","), GENERAL),
    "complex triplets": (triplets(GENERAL, "{i} {j} {v} {v}"), GENERAL * (1 + 1j)),
    "a dense table": ("4,-1.5,0\n-2,5,0\n0,0.25,6\n", GENERAL),
    "Abaqus": ("-1,1, -1,1, 4.\n7,1, -1,1, -2.\n7,1, 7,1, 5.\n7,3, 7,1, .25\n7,3, 7,3, 6.0e+00\n", SYMMETRIC),
    "Abaqus, unsymmetric": (triplets(GENERAL, "1{i},2, 1{j},2, {v}"), GENERAL),
    "PETSc": (petsc(GENERAL, X), GENERAL),
    "PETSc, complex with long indices": (petsc(1j * GENERAL, X, ">i8", ">c16"), 1j * GENERAL),
    "CSR arrays": (npz(data=CSR.data, indices=CSR.indices, indptr=CSR.indptr, b=X), GENERAL),
    "COO arrays": (npz(A_data=COO.data, A_row=COO.row, A_col=COO.col, A_shape=COO.shape), GENERAL),
    "zip": (zipped({"A.mtx": market(COO), "__MACOSX/._A.mtx": "x", "README.txt": "A beam"}), GENERAL),
    "tar": (tar({"beam.mtx": market(COO), "beam_M.mtx": market(2 * COO)}), GENERAL),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_each_format_gives_the_matrix(kind):
    np.testing.assert_array_equal(read(MATRICES[kind][0]), MATRICES[kind][1])


@pytest.mark.parametrize("kind", ["Rutherford-Boeing", "PETSc", "zip", "tar", "triplets under their sizes"])
def test_a_truncated_file_is_refused(kind):
    with pytest.raises(ValueError, match="file: .*(truncated|not a complete|promises)"):
        read(MATRICES[kind][0][: -8 if "triplets" in kind else -5])


def test_what_scipy_writes_as_harwell_boeing():
    A = sp.csc_array(np.random.default_rng(0).standard_normal((11, 11)))
    scipy.io.hb_write("A.rua", A)
    np.testing.assert_allclose(fs.read_matrix("A.rua").toarray(), A.toarray(), rtol=1e-15)


@pytest.mark.parametrize("A", [GENERAL, (1 + 2j) * GENERAL])
def test_matlab_73(A, monkeypatch):
    np.testing.assert_array_equal(fs.read_matrix(path := matlab_73(A)).toarray(), A)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="v73.mat: .*hdf5 extra"):
        fs.read_matrix(path)


def written(write, array):
    write(file := io.BytesIO(), array)
    return file.getvalue()


def hdf5(file, A):
    with h5py.File(file, "w") as stored:
        stored["A"] = A


def unsymmetric_boeing(A):
    scipy.io.hb_write(file := io.StringIO(), sp.csc_array(A))
    return file.getvalue()


def general_market(A):
    return written(partial(scipy.io.mmwrite, symmetry="general"), sp.coo_array(A))


WRITERS = {
    "PETSc": lambda A: petsc(A, np.ones(len(A))),
    "triplets": triplets,
    "Abaqus": lambda A: triplets(A, "1{i},2, 1{j},2, {v}"),
    ".npz": lambda A: written(sp.save_npz, sp.csc_array(A)),
    ".npy": lambda A: written(np.save, A),
    ".mat": lambda A: written(scipy.io.savemat, {"K": sp.csc_array(A), "b": X}),
    "MATLAB 7.3": lambda A: Path(matlab_73(A)).read_bytes(),
    "HDF5": lambda A: written(hdf5, A),
    "Harwell-Boeing": unsymmetric_boeing,
    "Matrix Market": general_market,
    "a dense table": lambda A: written(np.savetxt, A),
    "tar": lambda A: tar({"beam.mtx": general_market(A), "beam_b.mtx": market(B)}),
    "zip": lambda A: zipped({"A.npy": written(np.save, A), "notes.txt": "A beam"}),
}
BLOCKED = np.kron([[2, -1], [-1, 2]], SYMMETRIC + 0.125)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_heeds_symmetry(kind):
    write, skew = WRITERS[kind], np.triu(BLOCKED, 1) - np.tril(BLOCKED, -1)
    for stored in np.triu(BLOCKED), np.tril(BLOCKED), BLOCKED:
        np.testing.assert_array_equal(read(write(stored), symmetry="symmetric"), BLOCKED)
        np.testing.assert_array_equal(read(write(stored), symmetry="general"), stored)
    np.testing.assert_array_equal(read(write(np.triu(skew)), symmetry="skew-symmetric"), skew)
    with pytest.raises(ValueError, match=r"said to be symmetric, .*\(1, 2\) does not mirror \(2, 1\)"):
        read(write(BLOCKED + skew / 2), symmetry="symmetric")
    with pytest.raises(ValueError, match="said to be skew-symmetric, but the diagonal is not zero"):
        read(write(np.triu(BLOCKED)), symmetry="skew-symmetric")


@pytest.mark.parametrize("kind", ["PETSc", "triplets"])
@pytest.mark.parametrize("block", [1, 2, 3])
def test_an_unmarked_triangle_must_be_explained(kind, block):
    stored = BLOCKED * np.kron(np.triu(np.ones((6 // block,) * 2)), np.ones((block, block)))
    with pytest.raises(ValueError, match="ambiguous: the entries fill one triangle.*--symmetry.*symmetry="):
        read(content := WRITERS[kind](stored))
    np.testing.assert_array_equal(read(content, symmetry="symmetric"), BLOCKED)
    np.testing.assert_array_equal(read(content, symmetry="general"), stored)


def test_a_triangle_that_is_no_half_needs_no_explanation():
    for A in np.diag(X), np.kron([[1, 1], [0, 1]], GENERAL):
        np.testing.assert_array_equal(read(WRITERS["PETSc"](A)), A)
    np.testing.assert_array_equal(read(WRITERS[".npz"](np.triu(BLOCKED))), np.triu(BLOCKED))


def test_a_complex_triangle_is_mirrored_as_asked():
    content = petsc(U := np.triu(SYMMETRIC) + 1j * np.triu(SYMMETRIC, 1), X, scalar=">c16")
    np.testing.assert_array_equal(read(content, symmetry="symmetric"), U + np.triu(U, 1).T)
    np.testing.assert_array_equal(read(content, symmetry="hermitian"), U + np.triu(U, 1).T.conj())


def test_only_a_list_may_give_each_pair_in_either_triangle():
    mixed = np.array([[4, -2, 0], [0, 5, 0], [0, 0.25, 6]])
    np.testing.assert_array_equal(read(triplets(mixed), symmetry="symmetric"), SYMMETRIC)
    with pytest.raises(ValueError, match="fills both triangles"):
        read(WRITERS[".npz"](mixed), symmetry="symmetric")


@pytest.mark.parametrize("content", [boeing("rsa", "4 -2 5 .25 6"), market(sp.coo_array(SYMMETRIC))], ids=["HB", "MM"])
def test_a_stated_symmetry_may_be_repeated_but_not_contradicted(content):
    for symmetry in "symmetric", "hermitian":
        np.testing.assert_array_equal(read(content, symmetry=symmetry), SYMMETRIC)
    for symmetry in "general", "skew-symmetric":
        with pytest.raises(ValueError, match=f"the file says that the matrix is symmetric, not {symmetry}"):
            read(content, symmetry=symmetry)


@pytest.mark.parametrize(
    "content, cause",
    [
        (boeing("psa", ""), "pattern file"),
        (boeing("rse", "1"), "element matrices"),
        (boeing("rsa", "4 -2 5 .25 6").replace("12233", "12234"), "4 is not a row"),
        (boeing("rsa", "4 -2 5 .25 6").replace("1356", "1536"), "pointers must rise"),
        (tar({"K.mtx": market(COO), "M.mtx": market(COO)}), "ambiguous: the file holds K.mtx, M.mtx"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "workbook"),
        ("1 1 4\n1 2 1\n2 1 1\n", "3 entries, or a dense 3 x 3"),
        ("1 1 1\n1 2 1\n2 1 1\n90000000000 1 1\n", "claims 90,000,000,000 rows"),
        (boeing("rsa", "4 -2 5 .25 6") * 2, "several Harwell-Boeing matrices"),
    ],
    ids=range(9),
)
def test_faults_name_their_cause(content, cause):
    with pytest.raises(ValueError, match=f"file: .*{cause}"):
        read(content)


def test_a_missing_file_and_a_rectangle_are_ordinary(tmp_path):
    with pytest.raises(FileNotFoundError):
        fs.read_matrix(tmp_path / "missing.mtx")
    assert read(market(sp.coo_array(POINTS))).shape == (3, 2)


def matlab_5(A, b):
    scipy.io.savemat("v5.mat", {"Problem": {"A": sp.csc_array(A), "b": b, "x": -b, "aux": {"coord": POINTS}}})
    return "v5.mat"


B = (SYMMETRIC @ X)[:, None]
BESIDE = {"beam_b.mtx": market(B), "beam_x.mtx": market(-B), "beam_coord.mtx": market(POINTS)}
DOWNLOADS = {
    "Matrix Market": lambda: saved(tar({**BESIDE, "beam.mtx": market(sp.coo_array(SYMMETRIC))})),
    "Rutherford-Boeing": lambda: saved(
        tar({"beam.rb": MATRICES["Rutherford-Boeing"][0].encode(), "beam.txt": b"%", **BESIDE})
    ),
    "MATLAB": lambda: matlab_5(SYMMETRIC, B),
    "MATLAB 7.3": lambda: matlab_73(SYMMETRIC, b=B, aux_coord=POINTS),
}


def solved(capsys, *words):
    assert main(["solve", *words, "--out", "x.npy", "--json"]) == 0
    return np.load("x.npy").ravel(), json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("form", DOWNLOADS)
def test_a_download_brings_its_load_and_points_unless_others_are_given(form, capsys, tmp_path):
    x, summary = solved(capsys, path := DOWNLOADS[form]())
    np.testing.assert_allclose(x, X)
    assert "3 x 2, real" in summary["read"]["coords"] and summary["rhs"].startswith(f"{path}:")
    assert {each.name for each in tmp_path.iterdir()} == {path, "x.npy"}
    np.save("twice.npy", 2 * B)
    np.testing.assert_allclose(solved(capsys, path, "--rhs", "twice.npy")[0], 2 * X)
    np.testing.assert_allclose(solved(capsys, path, "--rhs", path, "--coords", path)[0], X)


@pytest.mark.parametrize(
    "content",
    [boeing("RSA", "4 -2 5 .25\n6", loads="  0.00  7.75 -5.50\n"), petsc(SYMMETRIC, B)],
    ids=["Harwell-Boeing", "PETSc"],
)
def test_a_load_within_the_matrix_file_is_taken(content, capsys):
    np.testing.assert_allclose(solved(capsys, saved(content))[0], X)


def test_abaqus_loads_go_to_their_nodes(capsys):
    loads = saved("** Assembled nodal loads\n*CLOAD, REAL\n7,3, -5.5\n7,1, 7.75\n", "LOAD1.mtx")
    np.testing.assert_allclose(solved(capsys, saved(MATRICES["Abaqus"][0]), "--rhs", loads)[0], X)
    assert main(["solve", "file", "--rhs", saved("*CLOAD, REAL\n7,2, 1.\n", "LOAD2.mtx")]) == 2
    assert "the load at 7, 2 is on no row" in capsys.readouterr().err


def test_the_command_says_what_it_read(capsys):
    assert main(["solve", saved(triplets(GENERAL), "A.txt"), "--rhs", saved("i,f\n1,.5\n2,0\n3,1\n", "b.csv")]) == 0
    assert capsys.readouterr().out.splitlines()[:2] == [
        "read matrix: A.txt: 3 x 3, real; row, column and value, counted from 1, general",
        "read rhs: b.csv: 3, real; text with a decimal point; took column 'f'; dropped 'i'",
    ]


def test_unfit_points_inside_a_download_are_left_out(capsys):
    assert main(["solve", saved(tar({"beam.mtx": market(COO), "beam_coord.mtx": market(np.ones((5, 2)))}))]) == 0
    assert "own coordinates are not used" in capsys.readouterr().err
