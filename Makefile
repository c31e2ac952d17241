PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint install

demo: install
	$(BIN)/rfdiagmc run workflows/demo.toml --store runs/demo.zarr

# Three workers on two cores, as the tests of clusters mostly wait.
test: install
	$(BIN)/pytest -q -n 3 --dist loadgroup -m "not slow"

test-all: install
	$(BIN)/pytest -q -n 3 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	$(BIN)/python -m compileall -q pipeline
	touch $@
