PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test dedalus

run: .venv/.run
	mkdir -p output
	$(BIN)/fpsolver evolve -K 2 --gamma 1 --t-end 20 --out output/run.h5 --plot output/run.png --overwrite

# Where Dedalus cannot be built its tests are skipped, except in CI.
test: .venv/.test
	bash .ci/install-dedalus $(BIN)/python || [ "$$CI" != true ]
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m validation --quick

dedalus: .venv/.run
	bash .ci/install-dedalus $(BIN)/python

.venv/.run: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --only-binary :all: --editable .
	touch $@

.venv/.test: .venv/.run
	$(INSTALL) --only-binary :all: --editable '.[test]'
	touch $@
