# `make run` and `make test` install what they need first. See docs/install.md.
BIN := .venv/bin
CORES := $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
# Two files of tests at a time; no more, since many tests start ranks of their own.
IN_PAIRS := -n 2 --dist loadfile
# Only for the wheels: the xdist of Debian 13 lacks this option.
LONGEST_FIRST := $(IN_PAIRS) --no-loadscope-reorder
# These build on the solver, storage and MPI, and so depend least on the installation.
UPPER_LAYERS := $(addprefix tests/,equations fitting police simulation workflows)
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-system test-lowest test-long lint paper

run: .venv/.run
	$(BIN)/hpccrime run chicago -n $(CORES) -o runs/chicago --resume

test: .venv/.test
	$(BIN)/python -m pytest $(LONGEST_FIRST) -m "not slow"

test-slow: .venv/.test
	$(BIN)/python -m pytest $(LONGEST_FIRST) -m "slow and not long" --ignore tests/cluster
	$(BIN)/python -m pytest -m "slow and not long" tests/cluster

test-system: .venv/.test
	PYTHON=$(BIN)/python .ci/system python -m pytest $(IN_PAIRS) -m "not slow" \
		$(addprefix --ignore=,$(UPPER_LAYERS))
	PYTHON=$(BIN)/python .ci/system python -m pytest tests/cluster -k "requeues or two_hosts or frozen"
	PYTHON=$(BIN)/python .ci/across

test-lowest: .venv/.test
	.ci/lowest $(IN_PAIRS) tests/case tests/data tests/fields tests/geometry tests/report tests/storage/test_re*.py

test-long: .venv/.test
	$(BIN)/python -m pytest $(LONGEST_FIRST) -m long --ignore tests/cluster
	$(BIN)/python -m pytest -m long tests/cluster
	PYTHON=$(BIN)/python .ci/system python -m pytest $(IN_PAIRS) -m "not slow" $(UPPER_LAYERS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: .venv/.test
	$(BIN)/python -m scaling.paper

.venv/.run: pyproject.toml
	.ci/install wheels
	@touch $@

.venv/.test: pyproject.toml
	.ci/install wheels,data,test,dev
	@touch $@ .venv/.run
