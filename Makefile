PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# One BLAS thread for each of pytest's processes.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal
# With mpi4py installed, OpenMDAO starts MPI. These keep it off the network.
export UCX_TLS ?= self,sm
export MPIR_CVAR_CH4_NETMOD ?= ucx
BENCHMARKS ?= peers starts scale sampling parallel

.PHONY: demo test test-slow test-oldest lint bench clusters
.SECONDARY:

demo: $(VENV)/with-plot
	$(BIN)/omrel run ten_bar_truss

test: $(VENV)/with-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/with-test
	$(PYTEST) -m slow

# The lower bounds of pyproject.toml, in an environment of their own. The pydoe that OpenMDAO's
# population method needs does not install with them.
test-oldest:
	PYTEST_ADDOPTS="-k 'not population'" $(MAKE) clusters test VENV=.venv-oldest PINS="--constraint .ci/oldest.txt"

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/with-bench
	for name in $(BENCHMARKS); do OMP_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.bench_$$name || exit; done

# Without these two, their tests skip.
clusters: $(VENV)/with-dask $(VENV)/with-mpi

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS) --editable ".[$*]"
	touch $@
