# Each target makes .venv if it is missing, and installs only what it needs, at pinned versions.
PYTHON ?= python3
PROFILE ?= quick
OUT ?= results
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest
# Two workers take whole files, in the order given. So the notebooks, which are longest, come first.
WORKERS := --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: reproduce test quick lab docs examples check wheel

reproduce: .venv/has-lyapcore  ## The paper's tables and figures
	$(BIN)/lyapcore reproduce --profile $(PROFILE) --out "$(OUT)"

test: .venv/has-test  ## Every notebook against its committed results, and the tests
	$(PYTEST) notebooks tests --nbval-lax --nbval-current-env $(WORKERS)

quick: .venv/has-test  ## The tests that are not marked slow
	$(PYTEST) tests -m "not slow" $(WORKERS)

lab: .venv/has-lyapcore  ## JupyterLab, open on the first notebook
	$(BIN)/python -m jupyterlab --ServerApp.root_dir=. notebooks/start.ipynb $(LAB_OPTIONS)

docs: .venv/has-docs  ## The site, at build/site/index.html
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site

examples: .venv/has-test  ## The code in the manual and in the docstrings
	$(PYTEST) docs/examples.py

check: .venv/has-check  ## Style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

wheel: .venv/has-check  ## A wheel in dist/
	$(BIN)/python -m build --wheel

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('lyapcore needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv

.venv/has-lyapcore: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing lyapcore into .venv; the first time takes a few minutes."
	$(INSTALL) --editable ".[notebooks]"
	@touch $@

.venv/has-test .venv/has-check .venv/has-docs: .venv/has-%: .venv/has-lyapcore
	$(INSTALL) --editable ".[$*]"
	@touch $@
