# `make run` and `make test` install what they need first. See docs/install.md.
BIN := .venv/bin
# conda-forge or wheels. A .venv that holds the wheels keeps them until it is removed.
STACK ?= $(if $(wildcard .venv/pyvenv.cfg),wheels,conda-forge)
TO_RUN := .venv/.run-$(STACK)
TO_TEST := .venv/.test-$(STACK)
EXTRAS_wheels := wheels,
CORES := $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
# Two files of tests at a time; no more, since many tests start ranks of their own.
IN_PAIRS := -n 2 --dist loadfile
# The xdist of Debian 13 lacks this option.
LONGEST_FIRST := $(IN_PAIRS) --no-loadscope-reorder
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-wheels test-system test-lowest test-long lint paper

run: $(TO_RUN)
	$(BIN)/hpccrime run chicago -n $(CORES) -o runs/chicago --resume

test: $(TO_TEST)
	$(BIN)/python -m pytest $(LONGEST_FIRST) -m "not slow"

test-slow: $(TO_TEST)
	$(BIN)/python -m pytest $(LONGEST_FIRST) -m "slow and not long" --ignore tests/cluster
	$(BIN)/python -m pytest -m "slow and not long" tests/cluster

test-wheels: $(TO_TEST) .venv-wheels/.test
	.venv-wheels/bin/python -m pytest $(LONGEST_FIRST) -m "not slow" tests/start/test_wheels.py \
		tests/start/test_libraries.py tests/storage/test_released_formats.py
	.ci/across .venv-wheels/bin/hpccrime

test-system: $(TO_TEST)
	PYTHON=$(BIN)/python .ci/system python -m pytest $(IN_PAIRS) -m "not slow"
	PYTHON=$(BIN)/python .ci/system python -m pytest tests/cluster -k "requeues or two_hosts or frozen or batch_shell"
	PYTHON=$(BIN)/python .ci/across .ci/system hpccrime

test-lowest: .venv-wheels/.test
	.ci/lowest $(IN_PAIRS) tests/case tests/data tests/fields tests/geometry tests/report tests/storage/test_re*.py

test-long: $(TO_TEST)
	$(BIN)/python -m pytest $(LONGEST_FIRST) -m long --ignore tests/cluster
	$(BIN)/python -m pytest -m long tests/cluster
	$(MAKE) test-system test-lowest

lint: $(TO_TEST)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: $(TO_TEST)
	$(BIN)/python -m scaling.paper

$(TO_RUN): pyproject.toml environment.yml
	.ci/install $(STACK) .venv -e ".$(if $(EXTRAS_$(STACK)),[wheels])"
	@touch $@

$(TO_TEST): pyproject.toml environment.yml
	.ci/install $(STACK) .venv -e ".[$(EXTRAS_$(STACK))data,test,dev]"
	@touch $@ $(TO_RUN)

.venv-wheels/.test: pyproject.toml
	.ci/install wheels .venv-wheels --no-compile -e ".[wheels,test]"
	@touch $@
