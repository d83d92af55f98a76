import bz2
import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from frontal_solver import read_matrix
from frontal_solver.files.reading import take_matrix
from frontal_solver.files.source import Source

BANNER = "%%MatrixMarket matrix coordinate real general\n"
CLEAN = BANNER + "% a comment\n2 2 3\n1 1 1.5e2\n2 1 -2\n2 2 2.5e-1\n"
DENSE = np.array([[150, 0], [-2, 0.25]])


def read(folder, content):
    path = folder / "A.mtx"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return take_matrix(Source.open(str(path))).array.toarray()


SPELLINGS = {
    "clean": CLEAN,
    "upper case": CLEAN.upper(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n  \n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(" ", "\t"),
    "no final newline": CLEAN.strip(),
    "D exponents": CLEAN.replace("1.5e2", "+1.5D+02").replace("e-1", "d-1"),
    "duplicates": CLEAN.replace("2 2 3", "2 2 4").replace("2 1 -2", "2 1 -1\n2 1 -1"),
    "array": "%%MatrixMarket matrix array real general\n2 2\n150\n-2\n0\n.25\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.replace("a comment", "Müller").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_matrix(tmp_path, spelling):
    np.testing.assert_array_equal(read(tmp_path, SPELLINGS[spelling]), DENSE)


@pytest.mark.parametrize(
    "kind, body, expected",
    [
        ("coordinate real symmetric", "2 2 2\n1 1 1\n2 1 3", [[1, 3], [3, 0]]),
        ("coordinate real symmetric", "2 2 2\n1 1 1\n1 2 3", [[1, 3], [3, 0]]),
        ("coordinate real hermitian", "2 2 2\n1 1 1\n2 1 3", [[1, 3], [3, 0]]),
        ("coordinate integer skew-symmetric", "2 2 1\n2 1 3", [[0, -3], [3, 0]]),
        ("coordinate complex hermitian", "2 2 1\n2 1 3 4", [[0, 3 - 4j], [3 + 4j, 0]]),
        ("coordinate complex symmetric", "2 2 1\n2 1 3 4", [[0, 3 + 4j], [3 + 4j, 0]]),
        ("array real symmetric", "3 3\n1\n2\n3\n4\n5\n6", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("array real skew-symmetric", "3 3\n1\n2\n3", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("coordinate real general", "0 0 0", np.zeros((0, 0))),
    ],
)
def test_symmetries_are_expanded(tmp_path, kind, body, expected):
    np.testing.assert_array_equal(read(tmp_path, f"%%MatrixMarket matrix {kind}\n{body}\n"), expected)


FAULTS = {
    "the file is empty": "",
    "no %%MatrixMarket banner": "1.5 1\n",
    "ends before its size line": BANNER,
    "promises 1,000,000,000,000 entries and the file holds 3": CLEAN.replace("2 2 3", "2 2 1000000000000"),
    "too many entries": CLEAN.replace("2 2 3", "2 2 2"),
    "line 6: '2.5e' is not a number; the file looks truncated": CLEAN[:-3],
    "line 4: '1,5e2' is not a number": CLEAN.replace("1.5", "1,5"),
    "line 3: 4 numbers where the banner implies 3": BANNER + "1 1 1\n1 1 2 3\n",
    "line 4: .* counts from 1": CLEAN.replace("1 1 1.5", "0 0 1.5"),
    "row 2, column 1 holds nan": CLEAN.replace("-2", "NaN"),
    "must be square": CLEAN.replace("2 2 3", "2 3 3"),
    "has no values": CLEAN.replace("real", "pattern"),
    "both given": BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n",
    "diagonal is not zero": CLEAN.replace("general", "skew-symmetric"),
    "singular: row 3 of": CLEAN.replace("2 2 3", "1000000000000 1000000000000 3"),
    "compressed file is truncated": gzip.compress(CLEAN.encode())[:-9],
    "not a complete, readable MATLAB 7.3 file": b"MATLAB 7.3 MAT-file" + bytes(200),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_faults_are_refused_with_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(ValueError, match=f"A.mtx: .*{cause}"):
        read(tmp_path, FAULTS[cause])


SAVERS = {
    "csr.npz": lambda path: sp.save_npz(path, sp.csr_array(DENSE)),
    "dia.npz": lambda path: sp.save_npz(path, sp.dia_array(DENSE)),
    "dense.npy": lambda path: np.save(path, DENSE.astype(">f4")),
    "workspace.mat": lambda path: scipy.io.savemat(path, {"b": np.ones(2), "K": sp.csc_array(DENSE)}),
    "dense.mat": lambda path: scipy.io.savemat(path, {"b": np.ones(2), "n": 2, "K": DENSE}),
    "struct.mat": lambda path: scipy.io.savemat(path, {"Problem": {"name": "x", "A": sp.csc_array(DENSE)}}),
    "version4.mat": lambda path: scipy.io.savemat(path, {"A": sp.csc_array(DENSE)}, format="4"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_binary_files_are_read_whole_or_refused(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path)
    np.testing.assert_array_equal(read_matrix(str(path)).toarray(), DENSE)

    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(ValueError, match=f"{name}: not a complete"):
        read_matrix(str(path))


@pytest.mark.parametrize("form", [sp.csc_array, np.asarray])
def test_one_of_several_matrices_must_be_named(tmp_path, form):
    path = tmp_path / "model.mat"
    scipy.io.savemat(path, {"K": form(DENSE), "M": sp.csc_array(2 * DENSE)})
    with pytest.raises(ValueError, match="ambiguous: the file holds K, M"):
        read_matrix(str(path))
    np.testing.assert_array_equal(read_matrix(f"{path}:M").toarray(), 2 * DENSE)


@pytest.mark.parametrize(
    "text",
    [
        "Stiffness of model 3\n2 2 4\n1 1 4.5\n1 2 -1\n2 1 -2\n2 2 3\n",
        "\x1b[32m%%MatrixMarket matrix coordinate real general\x1b[0m\n2 2 4\n1 1 4.5\n1 2 -1\n2 1 -2\n2 2 3\n",
        "Saved by hand\n%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 4.5\n1 2 -1\n2 1 -2\n2 2 3\n",
        "row,col,value,Remarks\n1,1,4.5,checked\n1,2,-1,\n2,1,-2,\n2,2,3,checked\n",
    ],
)
def test_words_around_the_entries_change_none(tmp_path, text):
    (tmp_path / "A.txt").write_text(text)
    np.testing.assert_array_equal(read_matrix(tmp_path / "A.txt").toarray(), [[4.5, -1], [-2, 3]])


@pytest.mark.parametrize("entries", ["1 1 4.5\n1 2 -1\n2 1 -2\n2 2 3\n", "0 0 4.5\n0 1 -1\n1 0 -2\n1 1 3\n"])
def test_sizes_below_a_title_that_could_head_columns_are_not_added(tmp_path, entries):
    (tmp_path / "A.txt").write_text(f"Stiffness by rows\n2 2 4\n{entries}")
    with pytest.raises(ValueError, match="ambiguous: the first line of numbers may be the sizes"):
        read_matrix(tmp_path / "A.txt")


def test_a_damaged_first_entry_is_no_title(tmp_path):
    (tmp_path / "A.txt").write_text("N/A,1,4.5\n1,2,-1\n2,1,-2\n2,2,3\n1,1,1\n")
    with pytest.raises(ValueError, match="line 1: 'N/A'"):
        read_matrix(tmp_path / "A.txt")


def test_indices_out_of_range_are_refused(tmp_path):
    np.savez(tmp_path / "A.npz", format="csr", shape=(2, 2), data=[1.0, 1.0], indices=[0, 9], indptr=[0, 1, 2])
    with pytest.raises(ValueError, match="must be < 2"):
        read_matrix(str(tmp_path / "A.npz"))


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "A.npy", np.array([{}]))
    with pytest.raises(ValueError, match="allow_pickle"):
        read_matrix(str(tmp_path / "A.npy"))
