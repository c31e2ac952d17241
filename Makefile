PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo test test-all test-lowest lint docs install

demo: install
	$(BIN)/rfdiagmc run workflows/demo.toml --store runs/demo.zarr

# Three workers on two cores, as the tests of clusters mostly wait.
test: install
	$(BIN)/pytest -q -n 3 --dist loadgroup -m "not slow"

test-all: install
	$(BIN)/pytest -q -n 3 --dist loadgroup

# The oldest version of each dependency that pyproject.toml allows, on tests that use them all.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q -m "not slow" tests/lowest_versions.py tests/execution/test_job_scripts.py \
		tests/store/test_released_stores.py tests/results/test_scans_and_exports.py \
		tests/cli/test_cli.py::test_every_plot_and_export \
		tests/engines/closed_form/test_fast_sampling.py::test_machine_code_gives_the_interpreters_bits \
		tests/properties/test_zone.py::test_named_points_follow_the_cell \
		tests/properties/test_zone.py::test_the_fermi_surface

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees docs build/docs

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	$(BIN)/python -m compileall -q pipeline
	touch $@

# Old versions have no wheels for a new Python, so PYTHON should be the oldest that is supported.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--compile-bytecode --editable ".[fast,jobqueue,test]"
	touch $@
