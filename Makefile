# Each target makes the virtual environment that it needs. PYTHON chooses the interpreter.
PYTHON ?= python3

.PHONY: demo test lint benchmark

demo: .venv-demo/installed
	.venv-demo/bin/polarmed demo

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python benchmarks/speed.py
	.venv-benchmark/bin/python benchmarks/batch.py

.venv-dev/installed: EXTRAS = [test,lint]
.venv-benchmark/installed: EXTRAS = [benchmark]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
