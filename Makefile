# Each target sets up .venv first where needed. Only python3 (3.11 or later) and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
# `make docs RUN_NOTEBOOKS=0` leaves out the notebooks' outputs, which take minutes.
RUN_NOTEBOOKS ?= 1

.PHONY: demo lab test quick lint docs validation binder

demo: .venv/.user
	$(BIN)/lrexplore demo

lab: .venv/.user
	$(BIN)/lrexplore lab

test: .venv/.developer
	$(PYTEST)

quick: .venv/.developer
	$(PYTEST) -m "not slow"

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site \
		--doctree-dir build/doctrees --define run_notebooks=$(RUN_NOTEBOOKS) . build/site
	@echo "Open build/site/index.html"

validation: .venv/.developer
	$(BIN)/python -m validation

binder:
	binder/rehearse

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/.user

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.user .venv/.docs
