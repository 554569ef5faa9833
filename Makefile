PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/.installed
	$(BIN)/nomadfit run sample_data/events.h5 -g nomad --particle mixed --join --cut-fpr 0.01
	$(BIN)/nomadfit plot event best selected.h5
	$(BIN)/nomadfit plot track best selected.h5

# Many tests start the command, which would compile its sources each time that Python
# is told to write no bytecode.
test: $(VENV)/.dev-installed
	$(BIN)/python -m compileall -q nomadfit
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
