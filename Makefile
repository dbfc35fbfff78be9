# Both main targets set up their own environment. They need Python 3.11 or later, and no compiler.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The tests of what differs between versions of Python and of the dependencies: tables, pickles,
# scikit-learn's contract, compiled code, sparse algebra, plots and the libraries that we wrap.
VERSION_TESTS = tests/test_plots tests/test_datasets \
	$(filter-out %workflows.py %invariance.py,$(wildcard tests/test_inputs/test_*.py)) \
	$(addprefix tests/test_jit/test_,cache.py compiler.py interrupts.py) \
	$(addprefix tests/test_contract/test_,scikit_learn.py saved_objects.py) \
	tests/test_contract/test_saving.py::test_saved_models_of_every_format_predict_as_they_did \
	$(addprefix tests/test_competitors/test_,references.py boosted.py) \
	$(addprefix tests/test_evaluation/test_,compare.py autocorrelation.py) \
	tests/test_forecaster/test_stages.py \
	$(addprefix tests/test_sampler/test_,seeded_fits.py determinant.py numerics.py results.py)

.PHONY: demo test test-slow test-versions lint docs benchmark

demo: $(VENV)/.with-plots
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-slow: $(VENV)/.with-test $(VENV)/.with-docs
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# One process, since each would compile the samplers. CI runs two environments side by side.
test-versions: $(VENV)/.with-test
	$(BIN)/python -m pytest --few-estimators $(VERSION_TESTS)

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
