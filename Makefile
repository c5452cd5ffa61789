PYTHON ?= python3
VENV ?= .venv
EXTRA ?= test
BIN := $(VENV)/bin
CONDA ?= micromamba
# Each of pytest's processes gets one BLAS thread, and keeps the memory that large arrays free.
# Each also imports everything anew, so more than four would cost more than they save.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MALLOC_TOP_PAD_=67108864 \
  MALLOC_MMAP_THRESHOLD_=33554432 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
# Many tests start a new Python, which would compile omrel again.
unexport PYTHONDONTWRITEBYTECODE
# With mpi4py installed, OpenMDAO starts MPI. These keep it off the network.
export UCX_TLS ?= self,sm
export MPIR_CVAR_CH4_NETMOD ?= ucx
RANKS_VENV ?= .venv-ranks
PIP := -m pip install --quiet --disable-pip-version-check
OLDEST := VENV=.venv-oldest EXTRA=plot PINS="--constraint .ci/oldest.txt pytest pytest-xdist hypothesis"
# These tests lean on OpenMDAO's insides, on the interfaces of other libraries, or on Python's
# processes. With test_optima.py, they also take each kind of arithmetic through a few studies.
VERSIONED := $(addprefix tests/,command constraints models report runs tables \
  probability/distributions probability/fitting probability/test_normal.py methods/sampling \
  methods/systems drivers/test_declarations.py drivers/test_optima.py drivers/test_real_models.py \
  test_arrays.py test_console.py test_docstrings.py test_plugin.py test_public_interface.py)
comma := ,
BENCHMARKS ?= peers starts branches rough scale sampling parallel fields real_pf decisions
PACKAGES ?= wisdem pycycle aviary dymos wing

.PHONY: demo test test-slow campaigns test-versions oldest test-oldest petsc test-ranks lint bench \
  pictures clusters packages
.SECONDARY:

demo: $(VENV)/with-plot
	$(BIN)/omrel run ten_bar_truss -- --decisions

test: $(VENV)/with-$(EXTRA)
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/with-test
	$(PYTEST) -m "slow and not campaign"

# Run this after a change to the searches, the surrogates or the driver. CI has a sample of each.
campaigns: $(VENV)/with-test
	$(PYTEST) -m campaign

# What can differ with the version of Python or of a library, in the environment VENV.
test-versions: $(VENV)/with-$(EXTRA)
	$(PYTEST) -m "not slow or (versions and not campaign)" $(VERSIONED)

# The lower bounds of pyproject.toml, in an environment of their own. Dymos, OpenAeroStruct, Dask
# and pydoe refuse them, so their tests skip, also in CI.
oldest:
	$(MAKE) .venv-oldest/with-plot $(OLDEST)

test-oldest:
	env -u CI PYTEST_ADDOPTS="-W ignore::DeprecationWarning" $(MAKE) test-versions $(OLDEST)

# One run on two MPI ranks.
test-ranks: petsc
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(RANKS_VENV)/bin/python -m pytest tests/runs/ranks

# PyPI has PETSc only as source, and conda-forge has it built. CONDA may also be mamba or conda.
petsc: $(RANKS_VENV)/with-petsc

$(RANKS_VENV)/conda-meta/history:
	$(CONDA) create --quiet --yes --prefix $(abspath $(RANKS_VENV)) --override-channels \
	  --channel conda-forge python=3.11 petsc4py mpi4py mpich pip

$(RANKS_VENV)/with-petsc: pyproject.toml | $(RANKS_VENV)/conda-meta/history
	$(RANKS_VENV)/bin/python $(PIP) --editable ".[plot]" pytest
	touch $@

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Only its problems are used, and not the packages that it asks for.
$(VENV)/otbenchmark: $(VENV)/with-bench
	$(BIN)/python $(PIP) --no-deps otbenchmark==0.2.1
	touch $@

bench: $(VENV)/otbenchmark
	for name in $(BENCHMARKS); do OMP_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.bench_$$name || exit; done

# Draws docs/pictures anew, by the code of the pages.
pictures: $(VENV)/with-$(EXTRA)
	$(BIN)/python -m tests.test_docs

# The studies on other packages. Each gets an environment with its extra and pytest.
packages: $(addprefix package-,$(PACKAGES))

package-%:
	$(MAKE) .venv-$*/with-$* VENV=.venv-$* PINS=pytest
	OMP_NUM_THREADS=1 .venv-$*/bin/python -m pytest -s -W ignore::DeprecationWarning \
	  tests/packages/test_$*.py $(MORE_TESTS)

# Dymos' users run IPOPT through pyOptSparse, which conda-forge has and PyPI has not.
package-dymos: MORE_TESTS = tests/packages/test_pyoptsparse.py
package-dymos: .venv-dymos/conda-meta/history

.venv-dymos/conda-meta/history:
	$(CONDA) create --quiet --yes --prefix $(abspath .venv-dymos) --override-channels \
	  --channel conda-forge python=3.13 "pyoptsparse>=2.13" pip

# Without these two, their tests skip.
clusters: $(VENV)/with-dask $(VENV)/with-mpi

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Several extras, with commas between them, are installed at once.
$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) $(PINS) --editable ".[$*]"
	touch $@ $(filter-out $@,$(addprefix $(VENV)/with-,$(subst $(comma), ,$*)))
