PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test

run: .venv/.run
	mkdir -p output
	$(BIN)/fpsolver evolve -K 2 --gamma 1 --t-end 20 --out output/run.h5 --plot output/run.png --overwrite

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -n 2

.venv/.run: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --only-binary :all: --editable .
	touch $@

.venv/.test: .venv/.run
	$(INSTALL) --only-binary :all: --editable '.[test]'
	touch $@
