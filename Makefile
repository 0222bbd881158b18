# `make run` and `make test` install what they need first. See docs/install.md.
BIN := .venv/bin
CORES := $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)

.PHONY: run test test-slow test-system lint paper

run: .venv/.run
	$(BIN)/hpccrime run chicago -n $(CORES) -o runs/chicago --resume

test: .venv/.test
	$(BIN)/python -m pytest -m "not slow"

test-slow: .venv/.test
	$(BIN)/python -m pytest -m slow

test-system: .venv/.test
	PYTHON=$(BIN)/python .ci/system python -m pytest -m "not slow"
	PYTHON=$(BIN)/python .ci/system python -m pytest tests/cluster -k requeues
	PYTHON=$(BIN)/python .ci/across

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
	.ci/install wheels,test,dev
	@touch $@ .venv/.run
