# Every target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard skbvs/*/*.pyx skbvs/*/*.pxd skbvs/*/*.h)

.PHONY: build demo test lint clean

build: $(VENV)/built

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip
	$(BIN)/pip install --quiet --group build
	touch $@

$(VENV)/built: $(VENV)/installed setup.py $(KERNELS)
	$(BIN)/pip install --quiet --no-build-isolation --editable ".[test]"
	touch $@

demo: build
	$(BIN)/python doc/demo.py

test: build
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4

lint: build
	$(BIN)/pip install --quiet --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy

clean:
	rm -rf $(VENV) build dist *.egg-info skbvs/*/*.so
