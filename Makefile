PYTHON ?= python3
VENV ?= .venv
BENCH_VENV ?= .venv-bench
CUDA ?= 13
GPU_VENV ?= .venv-gpu
# Set to empty to take the newest releases in place of the pinned ones.
CONSTRAINTS ?= -c constraints.txt

# Compiling takes and frees memory all the time. So glibc is asked to keep what it has at hand, and in huge pages.
KEEP = glibc.malloc.tcache_count=4096:glibc.malloc.trim_threshold=2147483648:glibc.malloc.mmap_threshold=33554432
HUGE = glibc.malloc.hugetlb=1:glibc.malloc.top_pad=268435456
# ALLOCATOR is the path of a library to use in its place. Under JAX 0.10, jemalloc saves another tenth.
PRELOAD = LD_PRELOAD=$(ALLOCATOR) MALLOC_CONF=thp:always,dirty_decay_ms:120000
# tests/tiers.py groups the tests by estimator, and puts the slowest first.
# FAMILY is a folder of tests/, such as growth or regression/cox.
# The workers fill the cores, so OpenBLAS's own threads would only spin.
PYTEST = OPENBLAS_NUM_THREADS=1 GLIBC_TUNABLES=$(KEEP):$(HUGE) $(if $(ALLOCATOR),$(PRELOAD)) \
	$(VENV)/bin/python -m pytest -q \
	-n auto --maxprocesses 8 --dist loadgroup --no-loadscope-reorder $(if $(FAMILY),--family $(FAMILY))

.PHONY: demo check test test-slow test-all test-lowest lint docs tutorials bench bench-dask calibration gpu

demo: $(VENV)/.installed
	$(VENV)/bin/python examples/demo.py build/demo.png

check: lint test

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

test-all: $(VENV)/.installed-dev
	$(PYTEST)

# The suite with every dependency at its lower bound.
test-lowest:
	mkdir -p build
	sed -n '/^dependencies/,/^dev/s/.*"\([a-z-]*\)>=\([0-9.]*\)[,"].*/\1==\2/p' pyproject.toml > build/lowest.txt
	$(MAKE) test-all VENV=.venv-lowest CONSTRAINTS="-c build/lowest.txt"

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports --no-cache --no-logo
	$(VENV)/bin/pyright --pythonpath $(VENV)/bin/python

docs: $(VENV)/.installed-docs
	$(VENV)/bin/python docs/site.py
	$(VENV)/bin/zensical build --clean --strict
	@echo "Serve the site with: $(VENV)/bin/python -m http.server -b 127.0.0.1 -d build/site"

# Write what the tutorials' code prints and draws back into them.
tutorials: $(VENV)/.installed
	$(VENV)/bin/python docs/tutorials/regenerate.py

# All rows, or some: make bench ROWS="matrix study"
bench: $(BENCH_VENV)/.installed
	$(BENCH_VENV)/bin/python -m benchmarks.speed $(ROWS)

# 50 million rows on two Dask workers, one of which is killed. It writes 1 GB to a temporary folder.
bench-dask: $(BENCH_VENV)/.installed
	$(BENCH_VENV)/bin/python -m benchmarks.cluster

# The coverage of every interval, or of some: make calibration ROWS="weibull-b10 streaks"
calibration: $(VENV)/.installed
	$(VENV)/bin/python -m benchmarks.calibration $(ROWS)

# For a GPU's owner: check every estimator against the CPU, and time both. With an older driver, add CUDA=12.
# Only the main jobs: make gpu ROWS=main
gpu:
	$(PYTHON) -m venv $(GPU_VENV)
	$(GPU_VENV)/bin/python -m pip install -q $(CONSTRAINTS) -e '.[cuda$(CUDA)]'
	$(GPU_VENV)/bin/python -m benchmarks.accelerator $(ROWS)

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q $(CONSTRAINTS) -e .
	touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	$(VENV)/bin/python -m pip install -q $(CONSTRAINTS) -e '.[docs]'
	touch $@

# pip would byte-compile on one core, and the packages' own tests too. Python compiles on import whatever fails here.
$(VENV)/.installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q --no-compile $(CONSTRAINTS) -e '.[dev]'
	-cd $(VENV) && bin/python -m compileall -qq -j 0 -x '/tests/' lib
	touch $(VENV)/.installed $@

# The peers get an environment of their own, as lifelines needs an older pandas than the pinned one.
# adelie asks for an older NumPy than JAX allows, but runs on ours.
$(BENCH_VENV)/.installed: pyproject.toml benchmarks/constraints.txt
	$(PYTHON) -m venv $(BENCH_VENV)
	$(BENCH_VENV)/bin/python -m pip install -q $(if $(CONSTRAINTS),-c benchmarks/constraints.txt) -e '.[bench]'
	$(BENCH_VENV)/bin/python -m pip install -q $(if $(CONSTRAINTS),-c benchmarks/constraints.txt) --no-deps adelie
	touch $@
