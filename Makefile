PYTHON ?= python3
VENV ?= .venv
BENCH_VENV ?= .venv-bench
# Set to empty to take the newest releases in place of the pinned ones.
CONSTRAINTS ?= -c constraints.txt

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	$(VENV)/bin/python examples/demo.py build/demo.png

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest -q -n auto --maxprocesses 8 --dist loadfile

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports --no-cache --no-logo
	$(VENV)/bin/pyright --pythonpath $(VENV)/bin/python

bench: $(BENCH_VENV)/.installed
	$(BENCH_VENV)/bin/python -m benchmarks.speed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q $(CONSTRAINTS) -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(VENV)/bin/python -m pip install -q $(CONSTRAINTS) -e '.[dev]'
	touch $@

# The peers get an environment of their own, as lifelines needs an older pandas than the pinned one.
$(BENCH_VENV)/.installed: pyproject.toml benchmarks/constraints.txt
	$(PYTHON) -m venv $(BENCH_VENV)
	$(BENCH_VENV)/bin/python -m pip install -q $(if $(CONSTRAINTS),-c benchmarks/constraints.txt) -e '.[bench]'
	touch $@
