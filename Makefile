PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find navfilter -name '*.py')

.PHONY: demo test notebooks figure clean

demo: .venv/run .venv/kernels
	$(BIN)/navfilter demo -o out/demo

test: .venv/dev .venv/kernels
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

notebooks: .venv/dev .venv/kernels
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -q --nbmake notebooks

figure: .venv/run .venv/kernels
	$(BIN)/navfilter compare data/urban/gps.csv --odometry data/urban/odometry.csv --truth data/urban/truth.csv \
		--plot docs/img/urban.png

clean:
	rm -rf .venv out

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/run

# numba notices an edit to a kernel's own file, but not to a kernel that it calls.
.venv/kernels: $(SOURCES) | $(BIN)/python
	find navfilter -name '*.nb[ic]' -delete
	touch $@
