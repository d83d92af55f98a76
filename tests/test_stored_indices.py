"""Indices that are out of range under a valid checksum are refused, in files and in pickles."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, grid

import frontal_h
import frontal_solver as fs
from frontal_h import BlockProgram
from frontal_kernels.tables import HEIGHT, OTHER, OWN, VALUES, WIDTH
from frontal_solver.solution.matrix import Matrix

LISTED, CONTIGUOUS = (BlockProgram.from_matrix(form(np.ones((3, 4)))) for form in (sp.csr_array, np.asarray))


def put(array, place, value):
    array[place] = value


@pytest.mark.parametrize("program", [LISTED, CONTIGUOUS, LISTED.transposed()], ids=["listed", "contiguous", "back"])
@pytest.mark.parametrize("column", [VALUES, OWN, HEIGHT, OTHER, WIDTH])
@pytest.mark.parametrize("value", [-1, 9, 2**63 - 1])
def test_a_step_out_of_range(program, column, value):
    program = copy.deepcopy(program)
    program.steps.table[-1, column] = value
    with pytest.raises(ValueError, match="a step is out of range"):
        BlockProgram.from_state(program.state())
    with pytest.raises(ValueError, match="a step is out of range"):
        pickle.loads(pickle.dumps(program))


PROGRAM_FAULTS = {
    "slot": lambda state: put(state["steps"]["slots"], 0, state["span"]),
    "negative slot": lambda state: put(state["steps"]["slots"], 0, -1),
    "entry's row": lambda state: put(state["entries"], (0, 0), 4),
    "entry's slot": lambda state: put(state["entries"], (0, 1), -1),
    "exit's row": lambda state: put(state["exits"], (0, 0), 3),
    "exit's slot": lambda state: put(state["exits"], (0, 1), 7),
    "span": lambda state: state.update(span=6),
    "longest": lambda state: state.update(longest=3),
    "toggle": lambda state: state.update(toggle=8),
    "shape": lambda state: state.update(shape=[3.0, 4]),
    "narrow table": lambda state: state["steps"].update(table=state["steps"]["table"][:, :5]),
    "few values": lambda state: state["steps"].update(values=state["steps"]["values"][:-1]),
    "integer values": lambda state: state["steps"].update(values=np.ones(12, np.int8)),
}


@pytest.mark.parametrize("fault", PROGRAM_FAULTS)
def test_a_damaged_compressed_matrix(fault, tmp_path):
    frontal_h.compress(np.eye(4), np.arange(4.0)).save(tmp_path / "H")
    state = frontal_h.read_archive(tmp_path / "H", "compressed matrix") | {"program": copy.deepcopy(LISTED).state()}
    PROGRAM_FAULTS[fault](state["program"])
    frontal_h.write_archive(tmp_path / "H", "compressed matrix", state)
    with pytest.raises(ValueError, match="cannot load .*H: it is damaged"):
        frontal_h.load(tmp_path / "H")


FAULTS = {
    "column": lambda state: put(state["matrix"][1], 5, 10**8),
    "negative column": lambda state: put(state["matrix"][1], 5, -1),
    "row start": lambda state: put(state["matrix"][2], 5, 10**8),
    "equation": lambda state: put(state["frame"]["equations"], 0, 10**8),
    "repeated unknown": lambda state: put(state["frame"]["unknowns"], slice(2), 0),
    "few scales": lambda state: state["frame"].update(row_scales=np.ones(3)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_damaged_factorization(fault, tmp_path):
    fs.factorize(*grid(), **PEELED).save(tmp_path / "M")
    FAULTS[fault](state := frontal_h.read_archive(tmp_path / "M", "factorization"))
    frontal_h.write_archive(tmp_path / "M", "factorization", state)
    with pytest.raises(ValueError, match="cannot load .*M: it is damaged"):
        fs.load(tmp_path / "M")
    with pytest.raises(ValueError, match="damaged"):
        fs.factorization.restored(state)  # as a pickle does


@pytest.mark.parametrize("n, width", [(2**16, 2), (2**16 + 1, 4)])
def test_the_copy_of_a_matrix_has_short_indices_while_they_reach(n, width):
    A = sp.csr_array(sp.vstack([np.arange(1.0, n + 1)[None], sp.eye_array(n - 1, n, k=1)]))
    copy, x = Matrix.copy_of(A, None), np.ones((n, 1))
    assert copy.indices.itemsize == width and (copy.whole() != A).nnz == 0
    assert np.array_equal(copy.times(x), A @ x) and np.array_equal(copy.transpose().times(x), A.T @ x)
