import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from frontal_solver.files.delimited import read_delimited
from frontal_solver.files.reading import read_coords, read_rhs

POINTS = [[0.5, -1], [2, 0.25]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1\n2,0.25\n",
        "0.5, -1\n2, 0.25",
        "  5D-1   -1\n  2  2.5E-01\n",
        "# x y\n0.5 -1\n# more\n2 0.25\n",
        "x\ty\n0,5\t-1\n2\t0,25\n",
        "0,5 -1\n2 0,25\n",
        "sep=;\nx;y\n0,5;-1\n2;0,25\n;\n",
        "Mesh 2,,\n,,\n,x,y,\n,0.5,-1,\n,2,0.25,\n",
        '"x","y"\n"0,5","-1"\n"2","0,25"\n',
        ",0,1\n0,0.5,-1\n1,2,0.25\n",
        '"","x","y"\n"1",0.5,-1\n"2",2,0.25\n',
        "node,x,y\n1,0.5,-1\n2,2,0.25\n",
    ],
)
def test_dialects_give_the_same_table(text):
    np.testing.assert_array_equal(read_delimited(text), POINTS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_give_the_same_table(tmp_path, encoding):
    (tmp_path / "x.csv").write_bytes("Länge;Höhe\r\n0,5;-1\r\n2;0,25\r\n".encode(encoding))
    np.testing.assert_array_equal(read_coords(str(tmp_path / "x.csv"), 2), POINTS)


@pytest.mark.parametrize(
    "heading, row",
    [
        ('"x"', '"{}" {}'),
        ("x", "{}\t{}"),
        ("Unnamed: 0,b", "{},{}"),
        ("Node ID,Load", "{},{}"),
        ("node,load\n-,kN", "{},{}"),
        ("node,load\n# kN", "{},{}"),
        ("node load\n---- ----", "{} {}"),
    ],
)
def test_row_numbers_are_no_right_hand_side(heading, row):
    text = "\n".join([heading, *map(row.format, (1, 2, 3), (0.5, -1.5, 2.5))])
    np.testing.assert_array_equal(read_delimited(text), [0.5, -1.5, 2.5])


@pytest.mark.parametrize("heading", ["Re(b),Im(b)", "# re, im", "# re im", "b_real b_imag"])
@pytest.mark.parametrize("separator", ", ")
def test_real_and_imaginary_columns_are_joined(heading, separator):
    text = f"{heading}\n1.5{separator}2\n3{separator}0\n"
    np.testing.assert_array_equal(read_delimited(text), [1.5 + 2j, 3])


@pytest.mark.parametrize(
    "text", ["1+2j\n3\n", " (1+2j)\n (3+0j)\n", "1+2i\n3\n", "re,im\n1,2\n3,0\n", "Im;Re\n2;1\n0;3\n"]
)
def test_complex_vectors(text):
    np.testing.assert_array_equal(read_delimited(text), [1 + 2j, 3])


@pytest.mark.parametrize(
    "text, with_point, with_comma",
    [
        ("1,5\n2,25\n", [[1, 5], [2, 25]], [1.5, 2.25]),
        ("Load, kN\n1,5\n", [[1, 5]], [1.5]),
        ("1.250;2\n", [[1.25, 2]], [[1250, 2]]),
        ("1,250\t2\n", [[1250, 2]], [[1.25, 2]]),
    ],
)
def test_an_open_decimal_mark_must_be_given(text, with_point, with_comma):
    with pytest.raises(ValueError, match="ambiguous.*--decimal"):
        read_delimited(text)
    np.testing.assert_array_equal(read_delimited(text, "point"), with_point)
    np.testing.assert_array_equal(read_delimited(text, "comma"), with_comma)


def test_the_rest_of_the_file_can_settle_the_decimal_mark():
    np.testing.assert_array_equal(read_delimited("x,y\n1,5\n2,25\n"), [[1, 5], [2, 25]])
    np.testing.assert_array_equal(read_delimited("1,5\n2\n"), [1.5, 2])
    np.testing.assert_array_equal(read_delimited("2\n1,5\n"), [2, 1.5])
    np.testing.assert_array_equal(read_delimited("1.250,5;2\n"), [[1250.5, 2]])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("b\n", "no row of numbers"),
        ("1\n2\n", r"shape \(2,\), but the matrix has 3 rows"),
        ("1\n#DIV/0!\n3\n", "line 2: '#DIV/0!' is not a finite number"),
        ("1\nnan\n3\n", "row 2 holds nan"),
        ("1\n(2.5)\n3\n", "line 2: .* with a minus sign"),
        ("x,y\nN/A,1\n2,3\n4,5\n", "line 2: 'N/A' is not a finite number"),
        ("b,note\n1,ok\n2,ok\n3,ok\n", "line 2: 'ok' is not a finite number"),
        ("x;y\n1;\n2;\n3;\n", "the column 'y' has no values"),
        ("1\n1e999\n3\n", "row 2 holds inf"),
        ("1;2\n3;\n5;6\n", "line 2: 1 values where line 1 has 2"),
        ("1,5;2\n3.5;4\n5;6\n", "line 2: '3.5' is not a number with a decimal comma"),
        ("b =\n\n   1.0e+03 *\n\n1.5\n2.5\n3.5\n", "MATLAB's rounded display"),
        ("0\n1.5\n2.5\n3.5\n", "a header of numbers"),
        ("id,b\n2,0.5\n1,0.5\n3,0.5\n", "looks like row labels"),
    ],
)
def test_faults_are_refused_with_the_file_and_the_cause(tmp_path, text, cause):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(ValueError, match=f"b.csv: .*{cause}"):
        read_rhs(str(tmp_path / "b.csv"), 3)


def test_the_vector_is_found_in_a_workspace(tmp_path):
    scipy.io.savemat(tmp_path / "w.mat", {"A": sp.eye(3, format="csc"), "n": 3, "b": [1, 2, 3]})
    np.testing.assert_array_equal(read_rhs(str(tmp_path / "w.mat"), 3), [1, 2, 3])


def test_coordinates_must_fit_the_unknowns(tmp_path):
    np.save(tmp_path / "x.npy", np.zeros((5, 3)))
    assert read_coords(str(tmp_path / "x.npy"), 15).shape == (5, 3)
    with pytest.raises(ValueError, match="x.npy: 5 points do not fit 12 unknowns"):
        read_coords(str(tmp_path / "x.npy"), 12)
