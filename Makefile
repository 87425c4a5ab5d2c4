PYTHON ?= python3
BIN := .venv/bin

.PHONY: run notebooks test lint benchmarks

run: .venv/.installed
	$(BIN)/qpfexplore serve $(DATA) $(ARGS)

notebooks: .venv/.installed-notebooks
	$(BIN)/jupyter lab notebooks $(ARGS)

test: .venv/.installed-dev
	sh scripts/ensure_chromium.sh $(BIN)/python
	$(BIN)/pytest $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.installed-dev
	sh scripts/ensure_chromium.sh $(BIN)/python
	$(BIN)/python benchmarks/run_all.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	touch $@ .venv/.installed
