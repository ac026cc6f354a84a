PYTHON ?= python3
JOBS ?= 2
BIN := .venv/bin
READY := .venv/ready
OLDEST := .venv/oldest
CARD = $(shell nvidia-smi --list-gpus 2>/dev/null | grep -m1 '^GPU')
GPU := .venv/gpu
DOCS := .venv/docs
SANITIZED := build/sanitized
CPP := dervec/solvers/exact/cpp
CPP_FILES := $(wildcard $(CPP)/*.cc $(CPP)/*.h)
XLA_INCLUDE = $(shell $(BIN)/python -c "import jaxlib; print(jaxlib.__path__[0])")/include
KERNEL = $(shell $(BIN)/python -c "from dervec.engine.program import kernel_name; print(kernel_name())")
PYTEST := python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

.PHONY: run test test-slow test-sanitized test-oldest lint docs bench bench-scale bench-gpu

run: $(READY)
	$(BIN)/python -m dervec.experiments $(ARGS)

# These problems are so small that optimising XLA's machine code takes longer than running it.
# The slow tests run with the optimiser on.
test: $(READY)
	XLA_FLAGS="--xla_backend_optimization_level=0 $$XLA_FLAGS" $(BIN)/$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(BIN)/$(PYTEST) -m slow

# Only this CPU's own instruction set is built. Python has no sanitizer in it, so the runtime is
# preloaded, and what Python never frees is not counted as a leak.
test-sanitized: $(READY)
	cmake -S . -B $(SANITIZED) -DDERVEC_SANITIZE=ON -DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python"
	MAKEFLAGS=-s cmake --build $(SANITIZED) --parallel $(JOBS) --target $(addsuffix _$(KERNEL),kernel_float32 kernel_float64)
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 $(BIN)/python -m pytest -q --capture=sys \
		--kernels=$(SANITIZED) tests/solvers/test_kernel.py $(ARGS)

# The tests again, on the lowest version of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '"[a-z-]+>=[0-9.]+' pyproject.toml | grep -v scikit-build-core | sed 's/"//; s/>/=/' > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/floors.txt --editable ".[dev]"
	$(OLDEST)/bin/$(PYTEST)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	$(BIN)/clang-tidy --quiet $(filter %.cc,$(CPP_FILES)) -- -std=c++17 -Wall -Wextra \
		-DDERVEC_REAL=float -isystem "$(XLA_INCLUDE)" $(if $(filter x86_64,$(shell uname -m)),-mavx2)

docs: $(DOCS)/ready
	rm -rf build/docs && mkdir -p build/docs/source
	cp -R README.md CHANGELOG.md docs examples build/docs/source
	$(DOCS)/bin/mkdocs build
	@echo "Open build/docs/html/index.html"

bench: $(READY)
	$(BIN)/python -m benchmarks.solvers --json results/benchmarks/solvers.json
	$(BIN)/python -m benchmarks.horizons
	$(BIN)/python -m benchmarks.any_prices
	$(BIN)/python -m benchmarks.demand
	$(BIN)/python -m benchmarks.rates
	$(BIN)/python -m benchmarks.whole_jobs
	$(BIN)/python -m benchmarks.studies
	$(BIN)/python -m benchmarks.reading

bench-scale: $(READY)
	$(BIN)/python -m benchmarks.studies --scale 1000 10000 500000 --json results/benchmarks/scale.json
	$(BIN)/python -m benchmarks.studies --store 10000
	$(BIN)/python -m benchmarks.studies --beside-savings 10000
	$(BIN)/python -m benchmarks.studies --beside-savings 100000

# With no card, the compiler is enough. A card also needs CUDA's libraries.
bench-gpu:
	test -x $(GPU)/bin/pip || $(PYTHON) -m venv $(GPU)
	$(GPU)/bin/python -m pip install --quiet --constraint constraints.txt --editable \
		$(if $(CARD),".[gpu]",. jax-cuda12-plugin nvidia-cuda-nvcc-cu12)
	$(GPU)/bin/python -m benchmarks.gpu $(if $(CARD),,--compile) $(ARGS)

# Python files are read in place, but the kernel is built by the install.
$(READY): pyproject.toml constraints.txt CMakeLists.txt $(CPP_FILES)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# The docstrings are read without importing dervec, so the extra is installed by itself.
$(DOCS)/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(DOCS)
	$(DOCS)/bin/python -m pip install --quiet --constraint constraints.txt $$($(PYTHON) -c \
		"import tomllib; print(*tomllib.load(open('$<', 'rb'))['project']['optional-dependencies']['docs'])")
	touch $@
