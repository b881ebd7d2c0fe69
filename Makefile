# `make demo` and `make test` set up .venv on first use. For Sionna 2: make test BACKEND=torch VENV=.venv-torch
PYTHON ?= python3
VENV ?= .venv
BACKEND ?= tensorflow
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark

demo: $(VENV)/.installed-$(BACKEND)
	$(BIN)/isacsim run

test: $(VENV)/.installed-$(BACKEND)-development
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(TESTS)

lint: $(VENV)/.installed-$(BACKEND)-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed-$(BACKEND)
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "isacsim needs Python 3.11 or newer: set PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-$(BACKEND): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(BACKEND)]"
	@touch $@

$(VENV)/.installed-$(BACKEND)-development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(BACKEND),dask,test,lint]"
	@touch $@ $(VENV)/.installed-$(BACKEND)
