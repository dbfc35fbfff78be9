# Both main targets set up their own environment. They need Python 3.11 or later, and no compiler.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint docs benchmark

demo: $(VENV)/.with-plots
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-slow: $(VENV)/.with-test $(VENV)/.with-docs
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-plots $(VENV)/.with-docs
	$(BIN)/python -m sphinx -W --keep-going docs docs/_build

benchmark: $(VENV)/.with-italy $(VENV)/.with-benchmark
	$(BIN)/python -m evaluation.benchmark $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installs one extra of pyproject.toml.
$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
