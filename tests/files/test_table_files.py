import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from frontal_solver import read_matrix
from frontal_solver.files import delimited
from frontal_solver.files.columns import take_columns
from frontal_solver.files.reading import take_coords, take_rhs
from frontal_solver.files.source import Source

pytestmark = pytest.mark.filterwarnings("ignore:Columns headed like coordinates")

POINTS = [[0.5, -1], [2, 0.25]]


def read_delimited(text, decimal=None):
    return take_columns(delimited.read_delimited(text, decimal), "rhs", None, lambda rows: True).array


def read_rhs(source, n, decimal=None):
    return take_rhs(Source.open(source), n, decimal).array


def read_coords(source, n):
    return take_coords(Source.open(source), n).array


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
        "x,y,Remarks\n0.5,-1,checked\n2,0.25,as built\n",
        "x;Remarks;y\n0,5;;-1\n2;checked;0,25\n",
        "x,y,Remarks\n0.5,-1\n2,0.25,checked\n",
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


def test_headed_axes_are_put_in_order(tmp_path):
    (tmp_path / "x.csv").write_text("Y (m),X (m)\n-1,0.5\n0.25,2\n")
    np.testing.assert_array_equal(read_coords(str(tmp_path / "x.csv"), 2), POINTS)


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
        ("b,note\n1,ok\n2,5\n3,ok\n", "line 2: 'ok' is not a finite number"),
        ("a,b\n1.5,#REF!\n2,#REF!\n3,#REF!\n", "line 2: '#REF!' is not a finite number"),
        ("a,b\n1.5,NaN\n2,NaN\n3,NaN\n", "row 1 holds nan"),
        ("about 1.5,2\n2,3\n4,5\n", "taken for a heading"),
        ("x;y\n1;\n2;\n3;\n", "the column 'y' has no values"),
        ("1\n1e999\n3\n", "row 2 holds inf"),
        ("1;2\n3;\n5;6\n", "line 2: 1 values where line 1 has 2"),
        ("1,5;2\n3.5;4\n5;6\n", "line 2: '3.5' is not a number with a decimal comma"),
        ("b =\n\n   1.0e+03 *\n\n1.5\n2.5\n3.5\n", "MATLAB's rounded display"),
        ("7\n1.5\n2.5\n3.5\n", "a header of numbers"),
        ("1,933.09\n2,218.38\n3,100.50\n", "ambiguous, several columns or one number; put a line above"),
        ("2.218,38\n933,19\n1,25\n", "ambiguous.*--decimal"),
        ("1.0 0.5\n2.0 0.5\n3.0 0.7\n", "the first column counts up.*pick columns"),
        ("re_1,im_1,re_2\n1,2,3\n4,5,6\n7,8,9\n", "2 real columns and 1 imaginary"),
        ("size,phase\n1.5,90\n1.5,45\n1.5,0\n", "degrees or radians"),
        ("(1,250)\n(2,500)\n(1,125)\n", "line 1"),
        ("%%MatrixMarket matrix coordinate real general\n3 900000000000000 1\n1 1 1\n", "claims the shape"),
        ("%%MatrixMarket matrix array real general\n3 900000000000000\n1\n", "truncated"),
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


@pytest.mark.parametrize(
    "variables", [{"g": [1, 2, 3]}, {"M": [1, 2, 3]}, {"Problem": {"A": np.eye(3), "f": [1, 2, 3]}}]
)
def test_the_only_vector_is_the_load_whatever_its_name(tmp_path, variables):
    scipy.io.savemat(tmp_path / "w.mat", variables)
    np.testing.assert_array_equal(read_rhs(str(tmp_path / "w.mat"), 3), [1, 2, 3])


def test_coordinates_must_fit_the_unknowns(tmp_path):
    np.save(tmp_path / "x.npy", np.zeros((5, 3)))
    assert read_coords(str(tmp_path / "x.npy"), 15).shape == (5, 3)
    with pytest.raises(ValueError, match="x.npy: 5 points do not fit 12 unknowns"):
        read_coords(str(tmp_path / "x.npy"), 12)


LOAD, WAVE = [2218.38, 933.09, -1.5], [2218.38 + 2j, 933.09 - 0.5j, -1.5]


def lines(heading, row, values=LOAD):
    rows = (row.format(k=k, k0=k - 1, b=b, re=b.real, im=b.imag) for k, b in enumerate(values, 1))
    return "\n".join([heading, *rows]).lstrip("\n") + "\n"


FIELD_FILES = {
    "German thousands": ("2.218,38\n933,09\n-1,5\n", None, LOAD),
    "German thousands, told": ("2.218,38\n933,19\n-1,5\n", "comma", [2218.38, 933.19, -1.5]),
    "German thousands, headed": ("Last\n2.218,38\n933,19\n-1,5\n", None, [2218.38, 933.19, -1.5]),
    "English thousands": ("2,218.38\n933.09\n-1.5\n", None, LOAD),
    "English thousands, headed": ("load\n2,218.38\n1,933.09\n1,000,000.5\n", None, [2218.38, 1933.09, 1000000.5]),
    "English thousands on every line": ("load\n2,218.38\n1,933.09\n1,100.5\n", "point", [2218.38, 1933.09, 1100.5]),
    "complex with a comma": ("2.218,38+2i\n933,09-0,5i\n-1,5\n", "comma", WAVE),
    "complex with a comma, untold": ("2218,38+2i\n933,09-0,5i\n-1,5+0i\n", None, WAVE),
    "i": (lines("i,b", "{k},{b}"), None, LOAD),
    "Abaqus report": (lines("Part Instance Name,Node Label,CF1", "PART-1-1,10{k},{b}"), None, LOAD),
    "two words between blanks": (lines("Node Label Load", "{k} {b}"), None, LOAD),
    "node and direction": (lines("node,dof,value", "7,{k},{b}"), None, LOAD),
    "place in a grid": (lines("i j k f", "{k} 1 1 {b}"), None, LOAD),
    "index with no heading": (lines("", "{k0},{b}"), None, LOAD),
    "index under a foreign heading": (lines("Knoten;Kraft", "{k};{b}"), None, LOAD),
    "coordinates first": (lines("x y z f", "0.{k} 0 1 {b}"), None, LOAD),
    "coordinates with units": (lines("X [m],Y [m],Load [N]", "0.{k},0,{b}"), None, LOAD),
    "pandas without its index": (lines("0", "{b}"), None, LOAD),
    "pandas quoted": (lines('"","0"', '"{k0}","{b}"'), None, LOAD),
    "pandas quoted, without its index": (lines('"0"', '"{b}"'), None, LOAD),
    "pandas between blanks": (lines(" 0", "{k0} {b}"), None, LOAD),
    "the length first": (lines("3", "{b}"), None, LOAD),
    "two complex loads": (lines("re_1,im_1,re_2,im_2", "{re},{im},{im},0", WAVE), None, np.c_[WAVE, np.imag(WAVE)]),
    "real parts first": (lines("ReA ReB ImB ImA", "{re} {im} 0 {im}", WAVE), None, np.c_[WAVE, np.imag(WAVE)]),
    "Fortran's exponents": ("0.1000-100\n-0.25+101\n 1.5D0\n", None, [1e-101, -2.5e100, 1.5]),
    "no exponent but an imaginary part": ("1.5-100j\n1\n2\n", None, [1.5 - 100j, 1, 2]),
    "Fortran's complex": (lines("", " (  {re}, {im} )", WAVE), None, WAVE),
    "C++'s complex": (lines("", "({re},{im}) ({im},0)", WAVE), None, np.c_[WAVE, np.imag(WAVE)]),
    "MATLAB's complex": ("2218.38 + 2i\n933.09 - 0.5i\n-1.5 + 0i\n", None, WAVE),
    "Julia's complex": ("2218.38 + 2.0im\n933.09 - 0.5im\n-1.5 + 0.0im\n", None, WAVE),
    "vector, array": (lines("%%MatrixMarket vector array real general\n3", "{b}"), None, np.c_[LOAD]),
    "vector, coordinate": (
        "%%MatrixMarket vector coordinate real general\n3 1\n2 0.5-100\n",
        None,
        [[0], [5e-101], [0]],
    ),
    "vector with its length alone": (lines("%%MatrixMarket vector coordinate real\n3", "{k} {b}"), None, np.c_[LOAD]),
    "Abaqus by equation": (
        "** Assembled nodal loads\n*CLOAD, REAL\n2 9.5\n*CLOAD, IMAGINARY\n3 1.\n",
        None,
        [0, 9.5, 1j],
    ),
}


@pytest.mark.parametrize("kind", FIELD_FILES)
def test_a_load_as_the_field_writes_it(tmp_path, kind):
    text, decimal, expected = FIELD_FILES[kind]
    (tmp_path / "b").write_text(text)
    np.testing.assert_array_equal(read_rhs(str(tmp_path / "b"), 3, decimal), expected)


def test_one_table_serves_for_loads_and_points_and_says_what_was_taken(tmp_path):
    (path := tmp_path / "nodes.csv").write_text(lines("node,x,y,wind,snow", "{k},0.{k},0,{b},{k}"))
    taken = take_rhs(Source.open(str(path)), 3)
    assert taken.how == "text with a decimal point; took columns 'wind', 'snow'; dropped 'node', 'x', 'y'"
    np.testing.assert_array_equal(taken.array, np.c_[LOAD, [1, 2, 3]])
    np.testing.assert_array_equal(read_coords(str(path), 3), [[0.1, 0], [0.2, 0], [0.3, 0]])
    np.testing.assert_array_equal(read_rhs(f"{path}:Wind", 3), LOAD)
    np.testing.assert_array_equal(read_rhs(f"{path}:5,4", 3), np.c_[[1, 2, 3], LOAD])
    with pytest.raises(ValueError, match="no column 'rain'; there are node, x, y, wind, snow"):
        read_rhs(f"{path}:rain", 3)


def test_coordinates_as_a_load_give_a_warning():
    with pytest.warns(UserWarning, match="headed like coordinates"):
        read_delimited("x,y,z\n0.5,1,2\n")


@pytest.mark.parametrize(
    "variables",
    [
        {"Problem": {"A": sp.eye(3, format="csc"), "aux": {"coord": np.ones((3, 2))}}},
        {"Problem": {"A": sp.eye(3, format="csc"), "x": np.ones(3)}},
        {"K": sp.eye(3, format="csc")},
        {"S": sp.eye(3, format="csc"), "coords": np.ones((3, 2))},
    ],
)
def test_neither_the_matrix_nor_its_points_pass_for_a_load(tmp_path, variables):
    scipy.io.savemat(tmp_path / "w.mat", variables)
    with pytest.raises(ValueError, match="w.mat: holds no right-hand side"):
        read_rhs(str(tmp_path / "w.mat"), 3)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{heading}\n1\n2\n3\n" for heading in ("node", "Node ID", "# DOF", "i", "Knoten", "Nœud", "Mesh node [-]")),
        "index\n0\n1\n2\n",
        "node\n1.0\n2.0\n3.0\n",
        "node\n101\n107\n104\n",
        "node,load\n1\n2\n3\n",
        "node;\n1;\n2;\n3;\n",
        "Loads of model 3\nnode\n-\n1\n2\n3\n",
    ],
)
def test_a_table_that_has_lost_its_load_is_refused(tmp_path, text):
    (path := tmp_path / "b.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match="holds only row labels.*add :1"):
        read_rhs(str(path), 3)
    assert read_rhs(f"{path}:1", 3).shape == (3,)


def test_a_variable_of_row_labels_is_no_load(tmp_path):
    np.savez(path := tmp_path / "b.npz", nodeID=[1, 2, 3])
    with pytest.raises(ValueError, match="nodeID holds only row labels"):
        read_rhs(str(path), 3)


@pytest.mark.filterwarnings("error")
def test_a_load_may_count_the_rows():
    for heading in "", "b", "Load at node", "Node loads\nf", "0":
        np.testing.assert_array_equal(read_delimited(f"{heading}\n1\n2\n3\n")[-3:], [1, 2, 3])
    np.testing.assert_array_equal(read_delimited("N\n5\n3\n7\n"), [5, 3, 7])
    with pytest.warns(UserWarning, match="counts the rows"):
        np.testing.assert_array_equal(read_delimited("Węzeł\n1\n2\n3\n"), [1, 2, 3])


@pytest.mark.parametrize("mark", " \xa0\u2009\u202f'’")
@pytest.mark.parametrize(
    "text",
    [
        "Nr;Charge\n1;2_218,38\n2;933,25\n3;-1_234_567,5\n",
        "Nr;Charge\n1;2_218.38\n2;933.25\n3;-1_234_567.5\n",
        "1\t2_218,38\n2\t933,25\n3\t-1_234_567,5\n",
        "node,load\n1,2_218.38\n2,933.25\n3,-1_234_567.5\n",
        '"Nr","Charge"\n"1","2_218,38"\n"2","933,25"\n"3","-1_234_567,5"\n',
        "Nr   Charge\n1   2_218,38\n2   933,25\n3   -1_234_567,5\n",
        "Charge (kN)\n2_218,38\n933,25\n-1_234_567,5\n",
        "Charge;\n2_218,38;\n933,25;\n-1_234_567,5;\n",
        "2_218.38\n933.25\n-1_234_567.5\n",
    ],
)
def test_grouped_thousands_are_read(tmp_path, text, mark):
    (tmp_path / "b.csv").write_text(text.replace("_", mark), encoding="utf-8")
    np.testing.assert_array_equal(read_rhs(str(tmp_path / "b.csv"), 3), [2218.38, 933.25, -1234567.5])


@pytest.mark.parametrize("mark", " \u202f'")
@pytest.mark.parametrize("separator", ";\t")
def test_grouped_thousands_in_a_matrix(tmp_path, mark, separator):
    text = "1;1;4_100.5\n1;2;-1_200\n2;1;-2_300\n2;2;3_400\n".replace("_", mark).replace(";", separator)
    (tmp_path / "A.csv").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(read_matrix(tmp_path / "A.csv").toarray(), [[4100.5, -1200], [-2300, 3400]])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("2 218,38\n1 933,25\n7 100,5\n", "a blank may group thousands or separate columns"),
        ("Nodal load\n2 218.38\n1 933.25\n7 100.5\n", "a blank may group thousands or separate columns"),
        ("2 218,38 0,5\n1 933,25 1,5\n", "a blank may group thousands or separate columns"),
        ("1 100.5\n200.5\n3 300.5\n", "line 2: 1 values where line 1 has 2"),
        ("Nr;Charge\n1;22 18,38\n2;1\n3;1\n", "line 2: '22 18,38' is not"),
        ("Nr;Charge\n1;2'18\n2;1\n3;1\n", "line 2: .*is not"),
    ],
)
def test_doubtful_groups_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_delimited(text)


@pytest.mark.parametrize("blank", " \xa0")
def test_blanks_still_separate_columns(tmp_path, blank):
    for text, expected in [
        ("node load\n1 100.5\n2 200.5\n3 300.5\n", [100.5, 200.5, 300.5]),
        ("wind snow\n7 100\n5 200\n9 300\n", [[7, 100], [5, 200], [9, 300]]),
    ]:
        (tmp_path / "b.txt").write_text(text.replace(" ", blank), encoding="utf-8")
        np.testing.assert_array_equal(read_rhs(str(tmp_path / "b.txt"), 3), expected)
