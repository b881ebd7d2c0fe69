# `make demo` and `make test` set up .venv on first use. For Sionna 2: make test BACKEND=torch VENV=.venv-torch
PYTHON ?= python3
VENV ?= .venv
BACKEND ?= tensorflow
BIN := $(VENV)/bin
LOWEST := .venv-lowest
PYTEST := pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-lowest lint benchmark environment

demo: $(VENV)/.installed-$(BACKEND)
	$(BIN)/isacsim run

test: $(VENV)/.installed-$(BACKEND)-development
	$(BIN)/$(PYTEST) $(TESTS)

# With every dependency at the lower bound that pyproject.toml states.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/$(PYTEST) --disable-warnings $(TESTS)

lint: $(VENV)/.installed-$(BACKEND)-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed-$(BACKEND)-development
	$(BIN)/python -m benchmarks

# Without PYTHON=..., an environment that works is kept whatever python3 is.
environment:
	@$(PYTHON) .ci/environment.py $(VENV) $(BACKEND) $(if $(filter file,$(origin PYTHON)),--keep)

$(VENV)/.installed-$(BACKEND): pyproject.toml | environment
	$(BIN)/python -m pip install --quiet --editable ".[$(BACKEND)]"
	@touch $@

$(VENV)/.installed-$(BACKEND)-development: pyproject.toml | environment
	$(BIN)/python -m pip install --quiet --editable ".[$(BACKEND),dask,sdpa,test,lint]"
	@touch $@ $(VENV)/.installed-$(BACKEND)

$(LOWEST)/.installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lower_bounds.py tensorflow dask sdpa > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt \
		--editable ".[tensorflow,dask,sdpa,test]"
	@touch $@
