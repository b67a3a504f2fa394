PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest

.PHONY: demo test test-oldest test-wheel docs reference examples pictures notebooks figure clean

demo: .venv/run
	$(BIN)/navfilter demo -o out/demo

test: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

# Its own cache of compiled code, or each environment would sweep away the other's.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/python .ci/lower_bounds.py verify
	NUMBA_CACHE_DIR="$(CURDIR)/$(OLDEST)/kernels" $(OLDEST)/bin/pytest -q -n 2

test-wheel:
	$(PYTHON) .ci/check_wheel.py

docs: .venv/docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/mkdocs build

reference: .venv/run
	$(BIN)/python -m manual.reference

examples: .venv/run notebooks
	$(BIN)/python -m manual.examples

pictures: .venv/run
	$(BIN)/python -m manual.examples --pictures

notebooks: .venv/dev
	$(BIN)/pytest -q --nbmake notebooks

figure: .venv/run
	$(BIN)/navfilter compare data/urban/gps.csv --odometry data/urban/odometry.csv --truth data/urban/truth.csv \
		--ekf-noise urban --plot docs/img/urban.png

clean:
	rm -rf .venv $(OLDEST) out

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/run

.venv/docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[docs]'
	touch $@ .venv/run

$(OLDEST)/installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install -q packaging
	$(OLDEST)/bin/python .ci/lower_bounds.py install
	touch $@
