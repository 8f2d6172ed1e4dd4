# Every target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/pip --quiet
PYTEST := -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
KERNELS := $(shell find skbvs -name "*.pyx" -o -name "*.pxd" -o -name "*.h")
BENCHMARKS := $(filter-out %/rivals.py %/cases.py %/__init__.py,$(wildcard benchmarks/*/*.py))
# Installing compiles no bytecode, so the first import must be free to keep its own.
unexport PYTHONDONTWRITEBYTECODE
# The tests fill the cores with processes, which idle BLAS threads would only slow.
test test-checked test-clang test-sanitized test-oldest: export OPENBLAS_NUM_THREADS = 1

.PHONY: build demo test lint doc benchmarks clean
.PHONY: test-checked test-clang test-sanitized test-oldest test-packages

build: $(VENV)/built

$(VENV)/created: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade pip
	touch $@

# One of pyproject.toml's dependency groups.
$(VENV)/group-%: $(VENV)/created
	$(PIP) install --no-compile --group $*
	touch $@

$(VENV)/built: $(VENV)/group-build setup.py $(KERNELS)
	$(PIP) install --no-compile --no-build-isolation --editable .
	touch $@

$(VENV)/peers: | build
	$(PIP) install --no-compile "skbvs[benchmarks]"  # the extra of the one just built
	touch $@

demo: build
	$(BIN)/python doc/demo.py

test: build $(VENV)/group-test
	$(BIN)/python $(PYTEST) $(OPTIONS)

lint: build $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy

doc: build $(VENV)/group-doc
	rm -rf doc/api doc/gallery build/html
	$(BIN)/sphinx-build --quiet --fail-on-warning doc build/html

# OPTIONS=--quick only checks that they run.
benchmarks: $(VENV)/peers
	set -e; for script in $(subst /,.,$(BENCHMARKS:.py=)); do \
		$(BIN)/python -m $$script $(OPTIONS); done

test-packages: $(VENV)/group-build $(VENV)/group-package
	.ci/packages $(BIN)/python

# Other builds are made and tested in a copy, which leaves the usual build alone.
define copy
	rm -rf build/$@ && mkdir -p build/$@/doc && cp doc/*.md build/$@/doc
	tar -c --exclude='*.so' --exclude=__pycache__ skbvs tests setup.py pyproject.toml \
		MANIFEST.in README.md LICENSE | tar -x -C build/$@
endef
export SKBVS_SHARED ?= $(abspath ../shared)
SELECT ?= not slow

test-checked: build $(VENV)/group-test
	$(copy)
	cd build/$@ && SKBVS_BOUNDSCHECK=1 $(BIN)/python setup.py --quiet build_ext --inplace
	cd build/$@ && $(BIN)/python $(PYTEST) -m "$(SELECT)" $(OPTIONS)

# Unoptimised, and from the C that Cython has already written, so as to build sooner.
# The tests import every kernel, and fit every estimator by each of its methods.
CLANG ?= clang
OPTIMIZE ?= -O0
test-clang: build $(VENV)/group-test
	$(copy)
	if [ -d build/release/cython ]; then \
		tar -c build/release/cython | tar -x -C build/$@; fi
	cd build/$@ && CC=$(CLANG) SKBVS_OPTIMIZE=$(OPTIMIZE) \
		$(BIN)/python setup.py --quiet build_ext --inplace
	cd build/$@ && $(BIN)/python -m pytest tests/test_smoke.py $(OPTIONS)

# Needs GCC on Linux. Python itself frees little at exit, so leaks are not reported.
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
test-sanitized: build $(VENV)/group-test
	$(copy)
	cd build/$@ && SKBVS_OPTIMIZE=-O2 CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" \
		$(BIN)/python setup.py --quiet build_ext --inplace
	cd build/$@ && ASAN_OPTIONS=detect_leaks=0:malloc_context_size=2 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(BIN)/python $(PYTEST) -m "$(SELECT)" --capture=sys $(OPTIONS)

# A wheel that is built against the newest dependencies, and run on the oldest. The tests
# also read the sources, so it is unpacked over them. `SELECT=` runs all the tests.
OLDEST := cd build/test-oldest && .venv/bin
test-oldest:
	$(copy)
	cd build/$@ && $(PYTHON) -m venv .venv && .venv/bin/pip --quiet install --upgrade pip
	$(OLDEST)/pip --quiet wheel --no-deps --wheel-dir dist .
	$(OLDEST)/pip --quiet install --no-compile --group oldest --group test dist/*.whl
	$(OLDEST)/python -I tests/installed.py
	$(OLDEST)/python -m zipfile --extract dist/*.whl .
	$(OLDEST)/python $(PYTEST) -m "$(SELECT)" $(OPTIONS)

clean:
	rm -rf $(VENV) build dist *.egg-info doc/api doc/gallery
	find skbvs -name "*.so" -delete
