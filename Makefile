PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UV := $(shell command -v uv)
INSTALL := $(if $(UV),$(UV) pip install --quiet --compile-bytecode --python $(BIN)/python,$(BIN)/python -m pip install --quiet)
WAIT := $(if $(UV),with uv; under a minute,with pip; one to three minutes. uv would be quicker)
WORKERS ?= auto
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --maxprocesses 8

.PHONY: run notebooks test test-slow test-all coverage compare chromium lint docs benchmarks

run: $(VENV)/.installed
	@$(BIN)/qpfexplore serve $(DATA) $(ARGS)

notebooks: $(VENV)/.installed-notebooks
	$(BIN)/jupyter lab notebooks $(ARGS)

test: chromium
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: chromium
	$(PYTEST) -m slow $(ARGS)

test-all: chromium
	$(PYTEST) $(ARGS)

coverage: chromium
	$(PYTEST) -m "not slow" --cov $(ARGS)

compare: $(VENV)/.installed
	$(BIN)/python scripts/compare_commits.py $(ARGS)

chromium: $(VENV)/.installed-dev
	@sh scripts/ensure_chromium.sh $(BIN)/python

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict $(ARGS)

benchmarks: chromium
	$(BIN)/python benchmarks/run_all.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	@echo "Making a Python environment in $(VENV)..."
	@$(if $(UV),$(UV) venv --quiet --seed --python "$$(command -v $(PYTHON))",$(PYTHON) -m venv) $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing qpfexplore and its libraries, only this once ($(WAIT))..."
	@$(INSTALL) -e .
	@$(BIN)/python -m compileall -q src
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing qpfexplore with its extra '$*', only this once ($(WAIT))..."
	@$(INSTALL) -e '.[$*]' $(INSTALL_ARGS)
	@$(BIN)/python -m compileall -q src
	@touch $@ $(VENV)/.installed
