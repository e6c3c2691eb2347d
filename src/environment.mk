# Where PETSc and Python come from. CONDA is the active conda environment if the PETSc to be used is its own.

CONDA := $(if $(CONDA_PREFIX),$(if $(wildcard $(CONDA_PREFIX)/lib/pkgconfig/PETSc.pc),$(CONDA_PREFIX)))
CONDA := $(if $(filter-out $(realpath $(CONDA)),$(realpath $(PETSC_DIR))),,$(CONDA))
ifneq ($(CONDA),)
PETSC_DIR ?= $(CONDA)
SLEPC_DIR ?= $(CONDA)
endif
PYTHON ?= $(firstword $(wildcard $(CONDA:%=%/bin/python3)) /usr/bin/python3)
