import bz2
import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from frontal_solver import read_matrix
from frontal_solver.files.reading import take_gradient, take_matrix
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
    "diagonal is not real": "%%MatrixMarket matrix coordinate complex hermitian\n1 1 1\n1 1 2 3\n",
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


TITLES = [
    "",
    "3-D heat problem",
    "Stiffness matrix, row by row",
    "rows cols nnz",
    "2024",
    "3 3 7",
    "% MatrixMarket",
]
ENTRIES = ["1 1 4.5", "1 2 -1", "2 1 -2", "2 2 3", "2 3 1", "3 2 2", "3 3 5"]
WHOLE = [[4.5, -1, 0], [-2, 3, 1], [0, 2, 5]]


@pytest.mark.parametrize("title", TITLES)
def test_a_title_above_the_banner_changes_nothing(tmp_path, title):
    head = f"{title}\n{BANNER}3 3 7\n"
    np.testing.assert_array_equal(read(tmp_path, head + "\n".join(ENTRIES)), WHOLE)
    for kept in range(7):
        with pytest.raises(ValueError, match=f"truncated: the header promises 7 entries and the file holds {kept}"):
            read(tmp_path, head + "\n".join(ENTRIES[:kept]))
    symmetric = f"{title}\n{BANNER.replace('general', 'symmetric')}2 2 2\n1 1 1\n2 1 3\n"
    np.testing.assert_array_equal(read(tmp_path, symmetric), [[1, 3], [3, 0]])


@pytest.mark.parametrize("sizes", ["3 3 7", "3,3,7", "3.0 3.0 7.0", "3 7", "7"])
@pytest.mark.parametrize("title", TITLES[:5])
def test_sizes_with_no_banner_are_never_an_entry(tmp_path, title, sizes):
    entries = [entry.replace(" ", ",") for entry in ENTRIES] if "," in sizes else ENTRIES
    if "." not in sizes and title != "2024":
        np.testing.assert_array_equal(read(tmp_path, "\n".join([title, sizes, *entries])), WHOLE)
    for kept in range(sizes == "7", 7):
        with pytest.raises(ValueError, match="truncated|no %%MatrixMarket banner|ambiguous"):
            read(tmp_path, "\n".join([title, sizes, *entries[:kept]]))


def test_a_line_of_sizes_gives_the_shape(tmp_path):
    (path := tmp_path / "G.txt").write_text("3 2 4\n1 1 1\n2 1 -1\n2 2 1\n3 2 -1\n")
    for G in read_matrix(path), take_gradient(Source.open(str(path)), 3).array:
        np.testing.assert_array_equal(G.toarray(), [[1, 0], [-1, 1], [0, -1]])


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(["row col value", *ENTRIES[::-1]]),
        "\n".join(["7", *ENTRIES]),
        "\n".join(["# name: A\n# type: sparse matrix\n# nnz: 7\n# rows: 3\n# columns: 3", *ENTRIES]),
        "\n".join(["id row col value", *(f"{k} {entry}" for k, entry in enumerate(ENTRIES))]),
        "\n".join(["row col im re", *(f"{entry[:3]} 0 {entry[4:]}" for entry in ENTRIES)]),
        "\n".join(['"' + BANNER.strip() + '";;', "3;3;7", *ENTRIES]).replace(" ", ";"),
    ],
    ids=["falling", "counted", "Octave", "numbered", "imaginary first", "through a spreadsheet"],
)
def test_what_stands_around_the_entries_is_heeded(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text), WHOLE)


@pytest.mark.parametrize(
    "lines, cause",
    [
        (["# nnz: 7", *ENTRIES[:-1]], "truncated: the header promises 7"),
        (["row col K M", *(f"{entry} 1.5" for entry in ENTRIES)], "two columns of values, 'k' and 'm'"),
        (["0 1 2", *ENTRIES], "pandas' heading or an entry"),
        (["row col value", "3 3 6", *ENTRIES[:-1]], "may be the sizes"),
        ([*ENTRIES, CLEAN], "entries above the %%MatrixMarket banner"),
        ([BANNER, "4 4 4", *(f"{k} {k} 2.50e-05" for k in (1, 2, 3)), "4 4 2.50e-0"], "last number is shorter"),
    ],
)
def test_entries_that_may_be_misread_are_refused(tmp_path, lines, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, "\n".join(lines))


def test_arrays_saved_one_after_another_are_all_seen(tmp_path):
    with open(path := tmp_path / "A.npy", "wb") as file:
        np.save(file, DENSE)
        np.save(file, 2 * DENSE)
    with pytest.raises(ValueError, match="ambiguous: the file holds array, array2"):
        read_matrix(path)
    np.testing.assert_array_equal(read_matrix(f"{path}:array2").toarray(), 2 * DENSE)


def test_big_endian_matlab_4(tmp_path):
    content = np.array([1000, 2, 2, 0, 2], ">i4").tobytes() + b"A\0" + DENSE.T.astype(">f8").tobytes()
    np.testing.assert_array_equal(read(tmp_path, content), DENSE)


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
