PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST ?= .venv-lowest
LOWEST_TESTS = $(patsubst %,tests/test_%.py,cli cluster event_files file_systems materials results)

.PHONY: demo test test-slow test-lowest lint docs benchmarks

demo: $(VENV)/.installed
	$(BIN)/dimusim run scenarios/aluminium.toml -o aluminium.h5
	@echo "Next: . $(BIN)/activate && dimusim plot aluminium.h5 -o aluminium.png"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

# The main job and the tests that lean most on libraries, with the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --prefer-binary -r $(LOWEST)/lowest.txt hypothesis pylhe pytest --editable .
	$(LOWEST)/bin/dimusim run scenarios/aluminium.toml -o $(LOWEST)/aluminium.h5
	$(LOWEST)/bin/dimusim report $(LOWEST)/aluminium.h5 -o $(LOWEST)/aluminium.html
	$(LOWEST)/bin/dimusim validate
	$(LOWEST)/bin/pytest -q -m "not slow" -W ignore::DeprecationWarning $(LOWEST_TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build -q -W --keep-going docs build/site
	@echo "Open build/site/index.html"

# MUMUPY is the path of MuMuPy as a shared library, if you have it.
benchmarks: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/tables.py $(MUMUPY)
	$(BIN)/python benchmarks/monte_carlo.py
	$(BIN)/python benchmarks/start_up.py
	$(BIN)/python benchmarks/cold_start.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/quantum.py
	$(BIN)/python benchmarks/trajectories.py
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/photon_coverage.py
	$(BIN)/python benchmarks/convergence.py
	$(BIN)/python benchmarks/pairs.py
	$(BIN)/python benchmarks/against_the_world.py
	$(BIN)/python benchmarks/events.py
	$(BIN)/python benchmarks/real_jobs.py
	$(BIN)/python benchmarks/qutip_peer.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[dev]"
	touch $@ $(VENV)/.installed
