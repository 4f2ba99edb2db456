# Each target sets up all that it needs, in .venv and .peers.
PYTHON ?= python3
BIN := .venv/bin
CACTUS := tests/protocols/ieee2030_5/cactus
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --dist worksteal

.PHONY: demo test test-long lint bench reproduce mutants conformance peers install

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

conformance: install .peers/cactus/installed
	$(BIN)/python -m tests.protocols.ieee2030_5.cactus $(PROCEDURES)

# Other people's IEEE 2030.5 programs. Their needs clash with ME's and with each other's, so each has an environment.
peers: .peers/cactus/installed .peers/gridappsd/installed

.peers/cactus/installed: $(CACTUS)/requirements.txt
	$(call environment,3.12 3.13)
	$(@D)/bin/python -m pip install --quiet --requirement $<
	touch $@

# The needs that it declares do not build on Python 3.11. These are enough for its server.
.peers/gridappsd/installed: Makefile
	$(call environment,3.11)
	$(@D)/bin/python -m pip install --quiet --no-deps gridappsd-2030-5==0.0.2a37
	$(@D)/bin/python -m pip install --quiet --no-warn-conflicts blinker==1.9.0 cryptography==43.0.3 \
		dataclasses-json==0.6.7 flask==2.3.3 flask-session==0.5.0 flask-talisman==1.1.0 pickleDB==0.9.2 \
		pyOpenSSL==24.2.1 pytz pyyaml requests simplekv==0.14.1 tzlocal==4.3.1 werkzeug==2.3.8 'xsdata[lxml]==22.12'
	touch $@

# Makes the target's folder an environment of one of the given versions of Python: from PATH, pyenv or conda-forge.
# A pyenv shim is on PATH even where it cannot run, so each candidate is tried. conda-forge's OpenSSL is held at 3.0,
# since from 3.2 on the standard's cipher needs a security level that these programs do not set.
define environment
	@rm -rf $(@D) $(@D)-python; pyenv=$$(pyenv root 2>/dev/null || echo "$${PYENV_ROOT:-$$HOME/.pyenv}"); \
	for python in $(1:%=python%) $(1:%="$$pyenv"/versions/%.*/bin/python); do \
		"$$python" -m venv --clear $(@D) >/dev/null 2>&1 && exit; \
	done; \
	command -v micromamba >/dev/null || { echo "$(@D) needs Python $(firstword $1), or micromamba to fetch it." >&2; exit 1; }; \
	micromamba create --quiet --yes --prefix "$(CURDIR)/$(@D)-python" -c conda-forge python=$(firstword $1) 'openssl<3.2' && \
	$(@D)-python/bin/python -m venv --clear $(@D)
endef

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ME needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
