# Each target makes the virtual environment that it needs. PYTHON chooses the interpreter.
PYTHON ?= python3

.PHONY: demo test lint lower-bounds benchmark docs

demo: .venv-demo/installed
	.venv-demo/bin/polarmed demo

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

# The oldest releases that pyproject.toml allows, on the tests that lean on each dependency.
LOWER_TESTS = tests/estimators/test_reference.py tests/api/test_polars.py tests/readers \
	tests/store tests/batch/test_batch.py tests/batch/test_update.py tests/plot tests/reports \
	tests/tables tests/engine/test_process.py::test_a_read_only_cache_is_used_and_none_costs_only_time

lower-bounds: .venv-lower/installed
	.venv-lower/bin/python -m pytest -p no:cacheprovider $(LOWER_TESTS)

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python benchmarks/speed.py
	.venv-benchmark/bin/python benchmarks/notes.py
	.venv-benchmark/bin/python benchmarks/reading.py
	.venv-benchmark/bin/python benchmarks/batch.py

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build --strict

.venv-lower/installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/lower_bounds.py > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/constraints.txt --editable ".[test]"
	touch $@

.venv-dev/installed: EXTRAS = [test,lint]
.venv-benchmark/installed: EXTRAS = [benchmark]
.venv-docs/installed: EXTRAS = [docs]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
