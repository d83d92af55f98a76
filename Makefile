# Each target installs what it needs into $(VENV) first.
VENV ?= .venv
PYTHON ?= python3
PETSC_ENV ?= .petsc
BIN := $(VENV)/bin
IN_PETSC := PATH="$(abspath $(PETSC_ENV))/bin:$$PATH" OMP_NUM_THREADS=1 MPIEXEC_TIMEOUT=1800

.PHONY: install demo test lint docs bench bench-full experiments wheel check-wheel check-platforms test-petsc
.NOTPARALLEL:

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/frontal-h demo

test: $(VENV)/.group-test
	$(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

test-petsc: $(PETSC_ENV)/.installed
	$(IN_PETSC) python -m pytest tests/petsc/test_petsc.py tests/petsc/test_launched.py
	for ranks in 1 2 4; do \
		$(IN_PETSC) mpiexec -n $$ranks python -m pytest -q -p no:cacheprovider \
			tests/petsc/test_ranks.py tests/petsc/test_fenicsx.py || exit; \
	done

lint: $(VENV)/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.group-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.group-bench
	$(BIN)/python -m benchmarks install
	$(BIN)/python -m benchmarks run $(BENCH_ARGS)

bench-full: $(VENV)/.group-bench
	$(BIN)/python -m benchmarks install
	$(BIN)/python -m benchmarks run large $(BENCH_ARGS)
	$(BIN)/python -m benchmarks cores 16
	$(BIN)/python -m benchmarks jobs
	$(BIN)/python -m benchmarks report

experiments: $(VENV)/.group-experiments
	$(BIN)/python -m examples.paper

wheel: $(VENV)/.group-wheel
	$(BIN)/python -m scripts.build_wheel dist $(LEVELS)

check-wheel: $(VENV)/.group-wheel
	scripts/check-wheel $(BIN)/python

check-platforms: $(VENV)/.group-platforms
	scripts/check-platforms $(BIN)/uv

$(PETSC_ENV)/.installed: pyproject.toml Makefile
	micromamba create -qy -p $(abspath $(PETSC_ENV)) --override-channels -c conda-forge \
		python=3.11 pip fenics-dolfinx petsc4py slepc4py mpi4py mpich
	$(PETSC_ENV)/bin/python -m pip install --quiet --editable . pytest hypothesis
	@touch $@

$(VENV)/.installed: pyproject.toml scripts/setup
	scripts/setup $(PYTHON) $(VENV)
	@touch $@

$(VENV)/.group-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --group $*
	$(if $(filter test,$*),scripts/install-sfepy $(BIN)/python)
	@touch $@
