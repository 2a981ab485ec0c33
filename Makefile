PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Tests run side by side, so each gets one thread.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: docs notebook build/packages figures veros test test-slow test-lowest test-ui test-slurm test-install fuzz lint install

figures: install
	$(BIN)/roaf reproduce

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

LOWEST_TESTS := tests/formats tests/experiments/fields/reading/test_conventions.py tests/experiments/tracking \
	tests/experiments/commands tests/models/test_program.py

# Tests that lean on other libraries, on the oldest libraries that pyproject.toml allows.
test-lowest: install
	mkdir -p build
	$(BIN)/python tests/system/lowest.py > build/lowest.txt
	$(BIN)/python -m venv build/lowest
	build/lowest/bin/python -m pip install --quiet --no-compile -c build/lowest.txt -e '.[test]'
	build/lowest/bin/pytest -n auto --maxprocesses 4 -m "not slow" $(LOWEST_TESTS)

# Needs Chromium or Chrome on PATH.
test-ui: $(VENV)/.browser
	$(BIN)/pytest tests/system/browser.py

# Starts a SLURM of one node, on loopback. Needs Debian's packages slurm-wlm and munge.
test-slurm: install
	$(BIN)/pytest tests/system/slurm.py

# Installs a wheel and a git URL into a new environment.
test-install: install
	$(BIN)/pytest tests/system/installation.py

# Feeds damaged times, positions, numbers and units to their parsers, for so many processor seconds.
FUZZ_SECONDS ?= 120
fuzz: install
	$(BIN)/python tests/system/fuzz.py $(FUZZ_SECONDS) $(FUZZ_SEED)

# A twin experiment on the ocean model Veros, which needs an environment of its own.
veros: install build/veros/bin/veros
	$(BIN)/python examples/veros/twin.py build/veros/bin/veros build/veros-twin

build/veros/bin/veros: | $(BIN)/python
	$(BIN)/python -m venv build/veros
	build/veros/bin/python -m pip install --quiet 'veros==1.7.*'

# The manual, in build/site. The notebook must match its pages, and run.
docs: $(VENV)/.docs build/packages
	$(BIN)/mkdocs build
	$(BIN)/python docs/site/notebook.py build/first-steps.ipynb
	cmp build/first-steps.ipynb docs/tutorials/first-steps.ipynb || { echo "Run: make notebook"; exit 1; }
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute build/first-steps.ipynb

notebook: $(VENV)/.docs
	$(BIN)/python docs/site/notebook.py docs/tutorials/first-steps.ipynb

# mypy and MkDocs cannot follow the package mapping in pyproject.toml, so they get a tree of links.
build/packages:
	mkdir -p $@/roaf
	for part in estimator models conf experiments; do ln -sfn ../../../$$part $@/roaf/$$part; done

lint: $(VENV)/.lint build/packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=build/packages $(BIN)/mypy -p roaf
	$(BIN)/pytest -q tests/test_imports.py

install: $(VENV)/.test

$(BIN)/python:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info[:2] <= (3, 13) or sys.exit("roaf needs Python 3.11 to 3.13, and $(PYTHON) is %d.%d. Name another one: make PYTHON=python3.13" % sys.version_info[:2])'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[test]'
	touch $@

$(VENV)/.lint $(VENV)/.browser $(VENV)/.docs: $(VENV)/.%: $(VENV)/.test
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	touch $@
