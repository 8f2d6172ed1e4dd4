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
TESTS := test test-all test-arm test-checked test-clang test-sanitized test-oldest
$(TESTS): export OPENBLAS_NUM_THREADS = 1

.PHONY: build demo lint doc benchmarks benchmarks-import clean test-packages $(TESTS)

build: $(VENV)/built

$(VENV)/created: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --upgrade pip
	touch $@

# One of pyproject.toml's dependency groups.
$(VENV)/group-%: $(VENV)/created
	$(PIP) install --no-compile --group $*
	touch $@

PROGRESS := ^ *(\[ *[0-9]+/[0-9]+\] |Installing collected|Successfully installed)
$(VENV)/built: $(VENV)/group-build setup.py $(KERNELS)
	@echo "Building skbvs, which takes a few minutes. $@.log has the whole output."
	@rm -f $@
	@{ PYTHONUNBUFFERED=1 $(BIN)/pip install --verbose --no-compile --no-build-isolation \
		--editable . 2>&1 && touch $@; } | tee $@.log \
		| grep --line-buffered -E '$(PROGRESS)' || true
	@test -e $@ || { tail -n 60 $@.log; exit 1; }

$(VENV)/peers: | build
	$(PIP) install --no-compile "skbvs[benchmarks]"  # the extra of the one just built
	touch $@

demo: build
	$(BIN)/python doc/demo.py

QUICK := not slow and not exhaustive
test: build $(VENV)/group-test
	$(BIN)/python $(PYTEST) -m "$(QUICK)" $(OPTIONS)

test-all: build $(VENV)/group-test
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

benchmarks-import: $(VENV)/peers
	$(BIN)/python -c "$(foreach script,$(subst /,.,$(BENCHMARKS:.py=)),import $(script);)"

test-packages: $(VENV)/group-build $(VENV)/group-package
	.ci/packages $(BIN)/python

# Other builds are made and tested in a copy, which leaves the usual build alone.
COPIED := skbvs tests benchmarks doc .ci Makefile LICENSE \
	$(wildcard *.cff *.in *.md *.py *.toml)
define copy
	rm -rf build/$@ && mkdir -p build/$@
	tar -c --exclude='*.so' --exclude=__pycache__ --exclude=doc/api \
		--exclude=doc/gallery $(COPIED) | tar -x -C build/$@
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
# also read the sources, so it is unpacked over them. `SELECT=` runs all the tests, and
# `WHEEL=` names one that is already built.
OLDEST := cd build/test-oldest && .venv/bin
test-oldest:
	$(copy)
	cd build/$@ && $(PYTHON) -m venv .venv && .venv/bin/pip --quiet install --upgrade pip
	$(OLDEST)/pip --quiet wheel --no-deps --wheel-dir dist $(or $(abspath $(WHEEL)),.)
	$(OLDEST)/pip --quiet install --no-compile --group oldest --group test dist/*.whl
	$(OLDEST)/python -I tests/installed.py
	$(OLDEST)/python -m zipfile --extract dist/*.whl .
	$(OLDEST)/python $(PYTEST) -m "$(SELECT)" $(OPTIONS)

# The kernels are cross-compiled, and tested under emulation. This needs Debian or a
# system like it. `JOBS=` limits the processes, and `ARM_TESTS=` names other tests.
ARM := build/arm
ARM_CC ?= aarch64-linux-gnu-gcc
QEMU ?= qemu-aarch64-static
JOBS ?= $(shell nproc)
ARM_TESTS ?= @.ci/arm/tests
need = command -v $(1) >/dev/null || \
	{ echo "make test-arm needs $(1), from Debian's package $(2)." >&2; exit 1; }

.PHONY: arm-tools
arm-tools:
	@$(call need,apt-get,apt)
	@$(call need,$(QEMU),qemu-user-static)
	@$(call need,$(ARM_CC),gcc-aarch64-linux-gnu)
	@echo '#include <math.h>' | $(ARM_CC) -E - >/dev/null || \
		{ echo "make test-arm needs Debian's package libc6-dev-arm64-cross." >&2; exit 1; }

$(ARM)/python/created: .ci/arm/make-python pyproject.toml | arm-tools $(VENV)/group-build
	.ci/arm/make-python $(@D) $(QEMU) $(BIN)/pip
	touch $@

test-arm: arm-tools $(VENV)/group-build $(ARM)/python/created
	$(BIN)/python .ci/arm/cross_compile.py --jobs $(JOBS) \
		$(ARM_CC) $(ARM)/python/bin/python $(ARM)/kernels
	$(BIN)/python .ci/arm/check_loops.py $(ARM)/kernels
	$(copy)
	tar -c -C $(ARM)/kernels --exclude='*.i' --exclude='*.vec' . | tar -x -C build/$@
	cd build/$@ && $(abspath $(ARM))/python/bin/python -m pytest \
		--numprocesses=$(JOBS) --dist=worksteal -m "$(QUICK)" $(ARM_TESTS) $(OPTIONS)

clean:
	rm -rf $(VENV) build dist *.egg-info doc/api doc/gallery
	find skbvs -name "*.so" -delete
