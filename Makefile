PYTHON ?= python3
VENV ?= .venv
EXTRA ?= test
BIN := $(VENV)/bin
# One BLAS thread for each of pytest's processes.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --dist worksteal
# With mpi4py installed, OpenMDAO starts MPI. These keep it off the network.
export UCX_TLS ?= self,sm
export MPIR_CVAR_CH4_NETMOD ?= ucx
# PETSc takes minutes to compile, so its environment is kept outside the clone, for all clones.
RANKS_VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/omrel/petsc
RANKS_PIP := $(RANKS_VENV)/bin/python -m pip install --quiet --disable-pip-version-check
BENCHMARKS ?= peers starts branches scale sampling parallel fields real_pf decisions
PACKAGES ?= wisdem pycycle aviary

.PHONY: demo test test-slow test-oldest test-ranks petsc lint bench pictures clusters packages
.SECONDARY:

demo: $(VENV)/with-plot
	$(BIN)/omrel run ten_bar_truss -- --decisions

test: $(VENV)/with-$(EXTRA)
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/with-test
	$(PYTEST) -m slow

# The lower bounds of pyproject.toml, in an environment of their own. Dymos, OpenAeroStruct, Dask
# and pydoe refuse them, so their tests skip, also in CI.
test-oldest:
	env -u CI PYTEST_ADDOPTS="-W ignore::DeprecationWarning" $(MAKE) test VENV=.venv-oldest \
	  EXTRA=plot PINS="--constraint .ci/oldest.txt pytest pytest-xdist"

# One run on two MPI ranks.
test-ranks: petsc
	$(RANKS_PIP) --editable ".[plot]" pytest
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(RANKS_VENV)/bin/python -m pytest tests/runs/ranks

# Needs a C compiler, BLAS and LAPACK. Unoptimized, since that compiles several times faster.
petsc:
	$(RANKS_VENV)/bin/python -c "import petsc4py" 2>/dev/null && test -e $(RANKS_VENV)/built || { \
	  $(PYTHON) -m venv --clear $(RANKS_VENV) && . $(RANKS_VENV)/bin/activate && \
	  $(RANKS_PIP) numpy mpich mpi4py patchelf cython setuptools wheel && \
	  PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-debugging=0 COPTFLAGS=-O0 CXXOPTFLAGS=-O0 \
	    --with-mpiexec=$(RANKS_VENV)/bin/mpiexec.gforker" \
	    $(RANKS_PIP) --no-build-isolation --no-cache-dir petsc && \
	  CFLAGS=-O0 $(RANKS_PIP) --no-build-isolation --no-cache-dir petsc4py && \
	  touch $(RANKS_VENV)/built; }

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Only its problems are used, and not the packages that it asks for.
$(VENV)/otbenchmark: $(VENV)/with-bench
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps otbenchmark==0.2.1
	touch $@

bench: $(VENV)/otbenchmark
	for name in $(BENCHMARKS); do OMP_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.bench_$$name || exit; done

# Draws docs/pictures anew, by the code of the pages.
pictures: $(VENV)/with-$(EXTRA)
	$(BIN)/python -m tests.test_docs

# The studies on WISDEM, pyCycle and Aviary. Each gets an environment with its extra and pytest.
packages:
	for name in $(PACKAGES); do \
	  $(MAKE) .venv-$$name/with-$$name VENV=.venv-$$name PINS=pytest && \
	  OMP_NUM_THREADS=1 .venv-$$name/bin/python -m pytest -s -W ignore::DeprecationWarning tests/packages/test_$$name.py || exit; \
	done

# Without these two, their tests skip.
clusters: $(VENV)/with-dask $(VENV)/with-mpi

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS) --editable ".[$*]"
	touch $@
