# Each target sets up all that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --dist worksteal

.PHONY: demo test test-long lint bench reproduce mutants install

demo: install
	$(BIN)/me run --config config/demo.yaml

test: install
	$(PYTEST) -n 3 -m "not long"

test-long: install
	$(PYTEST) -n 2 -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks $(BENCH)

reproduce: install
	$(BIN)/python -m benchmarks.reproduce $(PART)

mutants: install
	$(BIN)/python -m mutants $(ONLY)

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ME needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
