PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs notebooks test-docs test-notebooks test-install test-lowest

demo: $(VENV)/.run
	$(BIN)/bayes-smsn demo --out out/demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Open out/site/index.html. Any warning is an error.
docs: $(VENV)/.docs
	rm -rf docs/reference out/site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d out/site/.doctrees . out/site

# Runs the code of the pages and the classes' examples. REFRESH=1 stores the pages' output.
test-docs: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 -m docs

notebooks: $(VENV)/.lab
	$(BIN)/jupyter lab --allow-root notebooks

# Runs each notebook from its first cell. REFRESH=1 also stores the new output.
test-notebooks: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 -m notebook

# Builds a wheel from the last commit's git URL, and runs its demo outside the checkout.
test-install: $(VENV)/.dev
	$(BIN)/python -m pytest -q -m install

# Installs the lowest versions that pyproject.toml allows, and runs the tests of reading and writing.
READERS := tests/files tests/table/test_ordinary_columns.py tests/cli/test_round_trip.py
test-lowest:
	$(MAKE) VENV=.venv-lowest .venv-lowest/bin/python
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e '.[dask]'
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest hypothesis openpyxl polars pytest pytest-xdist xlsxwriter
	.venv-lowest/bin/python -m pytest -q -n 2 --dist loadfile $(READERS) tests/api/test_partitions.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	@touch $@ $(VENV)/.run

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[docs]'
	@touch $@ $(VENV)/.run

$(VENV)/.lab: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[notebooks]' jupyterlab
	@touch $@ $(VENV)/.run
