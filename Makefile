# Every target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/pip --quiet
PYTEST := -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
KERNELS := $(wildcard skbvs/*/*.pyx skbvs/*/*.pxd skbvs/*/*.h)
BENCHMARKS := $(filter-out %/harness.py,$(wildcard benchmarks/*.py))

.PHONY: build demo test lint benchmarks test-checked test-sanitized test-oldest clean

build: $(VENV)/built

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade pip
	$(PIP) install --group build
	touch $@

$(VENV)/built: $(VENV)/installed setup.py $(KERNELS)
	$(PIP) install --no-build-isolation --editable .
	touch $@

$(VENV)/tools: $(VENV)/installed | build
	$(PIP) install --group test
	touch $@

demo: build
	$(BIN)/python doc/demo.py

test: $(VENV)/tools
	$(BIN)/python $(PYTEST) $(OPTIONS)

lint: build
	$(PIP) install --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy

# OPTIONS=--quick only checks that they run.
benchmarks: build
	$(PIP) install --group benchmarks
	set -e; for script in $(BENCHMARKS); do $(BIN)/python $$script $(OPTIONS); done

# Other builds are made and tested in a copy, which leaves the usual build alone.
define copy
	rm -rf build/$@ && mkdir -p build/$@
	tar -c --exclude='*.so' --exclude=__pycache__ skbvs tests doc setup.py pyproject.toml \
		README.md LICENSE | tar -x -C build/$@
endef
export SKBVS_SHARED ?= $(abspath ../shared)
SELECT ?= not slow

test-checked: $(VENV)/tools
	$(copy)
	cd build/$@ && SKBVS_BOUNDSCHECK=1 $(BIN)/python setup.py --quiet build_ext --inplace
	cd build/$@ && $(BIN)/python $(PYTEST) -m "$(SELECT)"

# Needs GCC on Linux. Python itself frees little at exit, so leaks are not reported.
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
test-sanitized: $(VENV)/tools
	$(copy)
	cd build/$@ && SKBVS_BOUNDSCHECK=1 CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" \
		$(BIN)/python setup.py --quiet build_ext --inplace
	cd build/$@ && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(BIN)/python $(PYTEST) -m "$(SELECT)" --capture=sys $(OPTIONS)

# As in `make test-oldest PYTHON=python3.10`. It builds against the newest NumPy.
test-oldest:
	$(copy)
	cd build/$@ && $(PYTHON) -m venv .venv && .venv/bin/pip --quiet install --upgrade pip
	cd build/$@ && .venv/bin/pip --quiet install --group oldest --group test --editable .
	cd build/$@ && .venv/bin/python $(PYTEST) $(OPTIONS)

clean:
	rm -rf $(VENV) build dist *.egg-info skbvs/*/*.so
