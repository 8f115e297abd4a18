PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two test processes, with one thread each.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

.PHONY: demo test test-slow lint wheel-check bench clean

demo: $(VENV)/.base  ## the paper's fermions: ground state, laser pulse, figure
	mkdir -p out
	$(BIN)/mctdh-sym example torsion-laser > out/torsion-laser.toml
	$(BIN)/mctdh-sym run out/torsion-laser.toml -o out/torsion-laser.h5 --force
	$(BIN)/mctdh-sym plot out/torsion-laser.h5 -o out/torsion-laser.png

test: $(VENV)/.test  ## many tests start the program, which is quicker from bytecode
	$(BIN)/python -m compileall -q hamiltonians mctdh_sym
	$(PYTEST)

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-check: $(VENV)/.base  ## install a wheel outside the checkout, and use it
	PYTHON=$(PYTHON) bash .ci/check-install wheel

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run_all.py

clean:
	rm -rf $(VENV) out build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
