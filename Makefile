# Every target sets up its own environment. STACK=torch picks Sionna 2 in place of Sionna 1.
STACK ?= tf
PYTHON ?= python3
VENV := $(if $(filter tf,$(STACK)),.venv,.venv-$(STACK))
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test test-slow lint docs

demo: $(READY)
	$(BIN)/linksim ber

# One thread per test process: the processes already fill the cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -m slow -n auto --maxprocesses 4 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual, as a site in build/site/. A warning, such as of a broken link, is an error.
docs: $(READY) $(VENV)/.docs-ready
	$(BIN)/sphinx-build -q --fail-on-warning --fresh-env -d build/doctrees docs build/site

$(VENV)/.docs-ready: $(READY)
	$(BIN)/pip install -q -e ".[docs]"
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(if $(filter torch,$(STACK)),$(BIN)/pip install -q torch==2.13.0)
	$(BIN)/pip install -q -e ".[$(STACK),test,lint]"
	touch $@
