PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-slow test-full lint stubs curves bench

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/ponemu run demo

test: setup
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: setup
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

test-full: test test-slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m ponemu.rpc.generate --check

stubs: setup
	$(BIN)/python -m ponemu.rpc.generate

curves: setup
	$(BIN)/python -m ponemu.experiments.studies.fidelity.store

# OptiCommPy is GPL, so it never enters the project's own environment.
.venv-bench/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --constraint constraints.txt --editable . opticommpy==0.11.0
	touch $@

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks $(ROWS)
