# PYTHON=/path/to/python builds on that Python's petsc4py. docs/install.md has the details.
VENV ?= .venv
MPIRUN ?= mpirun
export VENV

.PHONY: help setup demo test lint

help:
	@echo "make setup   install what is missing and create $(VENV)"
	@echo "make demo    set up, then solve examples/case_a.toml on 2 ranks"
	@echo "make test    set up, then run the tests (PYTEST_ARGS=... passes options)"
	@echo "make lint    set up, then run ruff and mypy"

setup:
	@bash .ci/setup.sh

# Let Open MPI 4 (OMPI_) and 5 (PRTE_) start as root and on one core. Other MPIs ignore these.
demo: export OMPI_ALLOW_RUN_AS_ROOT = 1
demo: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
demo: export OMPI_MCA_rmaps_base_oversubscribe ?= 1
demo: export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe
demo: setup
	$(MPIRUN) -n 2 $(VENV)/bin/stixpetsc run examples/case_a.toml

test: setup
	$(VENV)/bin/python -m pytest $(PYTEST_ARGS)

lint: setup
	$(VENV)/bin/python -m ruff check .
	$(VENV)/bin/python -m ruff format --check .
	$(VENV)/bin/python -m mypy
