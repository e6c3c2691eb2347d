# How things are built and checked. The top-level makefile calls this one.

BUILD  ?= build
include src/environment.mk
VERSION := $(shell sed -n 's/.*define RD_VERSION "\(.*\)"/\1/p' include/rdsolve.h)
MAJOR   := $(firstword $(subst ., ,$(VERSION)))

pkgconfig_dirs = $(if $(1),$(1)/$(PETSC_ARCH)/lib/pkgconfig:$(1)/lib/pkgconfig:)
PKG_CONFIG := PKG_CONFIG_PATH='$(call pkgconfig_dirs,$(PETSC_DIR))$(call pkgconfig_dirs,$(SLEPC_DIR))$(PKG_CONFIG_PATH)' pkg-config
ABSENT := $(shell for p in PETSc SLEPc fftw3 libpng libtiff-4 libzip zlib jansson; do $(PKG_CONFIG) --exists $$p || echo $$p; done)
ifneq ($(ABSENT),)
$(error pkg-config does not find: $(ABSENT). Install them, or set PETSC_DIR, SLEPC_DIR or PKG_CONFIG_PATH)
endif
# A PETSc that built its own HDF5 has it in its own folders.
HDF5 ?= $(firstword $(shell for p in hdf5-mpi hdf5-openmpi hdf5-mpich; do $(PKG_CONFIG) --exists $$p && echo $$p; done))
# matio is optional. It needs an HDF5 too, which is safe where that is PETSc's (conda) or has symbols of its own (Debian).
# Its flags from pkg-config would put that HDF5 in the place of PETSc's.
MATIO ?= $(if $(HDF5)$(CONDA),$(shell $(PKG_CONFIG) --exists matio && echo -lmatio))

# The compiler that conda's activation names knows no MPI.
ifneq ($(filter default $(if $(CONDA),environment),$(origin CC)),)
CC := $(shell $(PKG_CONFIG) --variable=ccompiler PETSc)
endif
accepted = $(shell $(CC) $(1) -E -x c /dev/null >/dev/null 2>&1 && echo $(1))
# Unasked, compilers use only half of a register of AVX-512.
ARCH   ?= $(call accepted,-march=native) $(call accepted,-mprefer-vector-width=512)
ARCH   := $(ARCH)
CFLAGS ?= -O3 -g $(ARCH)
OPENMP ?= $(shell $(CC) -fopenmp -include omp.h -E -x c /dev/null >/dev/null 2>&1 && echo -fopenmp)
OPENMP := $(OPENMP)
ifdef SANITIZE
CFLAGS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
endif

system      = $(patsubst -I%,-isystem %,$(filter -I%,$(1)))
comma      := ,
libs        = $(foreach f,$(shell $(PKG_CONFIG) --libs $(1)),$(f) $(patsubst -L%,-Wl$(comma)-rpath$(comma)%,$(filter -L%,$(f))))
INCLUDES   := -Iinclude -Isrc -I$(BUILD)/generated -D_GNU_SOURCE $(if $(MATIO),-DRD_HAVE_MATIO) \
  $(call system,$(shell $(PKG_CONFIG) --cflags PETSc SLEPc fftw3 libpng libtiff-4 libzip zlib jansson $(HDF5)) $(shell $(CC) -show 2>/dev/null))
# iconv is libc's, unless GNU libiconv's header stands before it, as in conda.
ICONV      := $(shell $(CC) $(CPPFLAGS) $(INCLUDES) -include iconv.h -dM -E -x c /dev/null | grep -q _LIBICONV_VERSION && echo -liconv)
LANGUAGE   := -std=gnu11 -Wall -Wextra -Wmissing-prototypes -Wshadow -fopenmp-simd -fno-math-errno -fno-trapping-math
COMPILE     = $(CC) $(LANGUAGE) $(OPENMP) $(CFLAGS) $(CPPFLAGS) $(INCLUDES) -fPIC -fvisibility=hidden
LINK        = $(CC) $(OPENMP) $(CFLAGS) $(LDFLAGS)
# The LAPACK that PETSc was built with.
LAPACK     := $(filter -L% -llapack -lflapack -l%blas -lmkl%,$(shell $(PKG_CONFIG) --static --libs PETSc))
PDHG_LIBS  := $(call libs,SLEPc PETSc fftw3) $(LAPACK) -lm
RD_LIBS    := $(call libs,SLEPc PETSc fftw3 libpng libtiff-4 libzip zlib jansson $(HDF5)) -lhdf5 $(LAPACK) $(MATIO) $(ICONV) -ldl -lm

sources  = $(sort $(shell find $(1) -name '*.c'))
objects  = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
PDHG    := $(call objects,$(call sources,src/pdhg))
SUPPORT := $(call objects,$(call sources,src/base))
RD      := $(call objects,$(call sources,src/rd))
APP     := $(call objects,$(call sources,src/app))
UNIT    := $(patsubst tests/unit/%.c,$(BUILD)/tests/%,$(wildcard tests/unit/test_*.c))

.PHONY: product test-programs lint format
.SECONDARY:
.DELETE_ON_ERROR:

product: $(BUILD)/bin/rdsolve
	@:
test-programs: $(UNIT)
	@:

$(BUILD)/obj/%.o: %.c src/build.mk
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(COMPILE) -MMD -MP -c $< -o $@

$(BUILD)/lib/%.so: $(BUILD)/lib/%.so.$(VERSION)
	@ln -sf $(<F) $@.$(MAJOR)
	@ln -sf $(<F) $@

$(BUILD)/pdhg.map: src/pdhg/exports.map include/rdsolve.h
	@mkdir -p $(@D)
	@sed 's/@VERSION@/$(VERSION)/' $< >$@

$(BUILD)/lib/libpdhg.so.$(VERSION): $(PDHG) $(BUILD)/pdhg.map
	@mkdir -p $(@D)
	@$(LINK) -shared -Wl,-soname,libpdhg.so.$(MAJOR) -Wl,--no-undefined -Wl,--version-script=$(BUILD)/pdhg.map \
	  $(PDHG) $(PDHG_LIBS) -o $@

$(BUILD)/lib/librdsolve.so.$(VERSION): $(RD) $(SUPPORT) $(BUILD)/lib/libpdhg.so
	@$(LINK) -shared -Wl,-soname,librdsolve.so.$(MAJOR) -Wl,--no-undefined -Wl,-rpath,'$$ORIGIN' \
	  -Wl,--version-script=src/base/exports.map $(filter %.o,$^) -L$(BUILD)/lib -lpdhg $(RD_LIBS) -o $@

$(BUILD)/bin/rdsolve: $(APP) $(SUPPORT) $(BUILD)/lib/librdsolve.so
	@mkdir -p $(@D)
	@$(LINK) -Wl,-rpath,'$$ORIGIN/../lib' $(filter %.o,$^) -L$(BUILD)/lib -lrdsolve -lpdhg $(RD_LIBS) -o $@

# Unit tests and benchmarks reach inside, so they link the objects themselves.
$(BUILD)/inside.a: $(PDHG) $(RD) $(SUPPORT) $(filter-out %/main.o,$(APP))
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/tests/%: $(BUILD)/obj/tests/unit/%.o $(BUILD)/inside.a
	@mkdir -p $(@D)
	@$(LINK) $^ -lcmocka $(PDHG_LIBS) $(RD_LIBS) -o $@

$(BUILD)/bench/lapack: $(BUILD)/obj/tests/bench/lapack.o $(filter %/main.o,$(APP)) $(BUILD)/inside.a
	@mkdir -p $(@D)
	@$(LINK) $^ $(PDHG_LIBS) $(RD_LIBS) -o $@

$(BUILD)/bench/%: $(BUILD)/obj/tests/bench/%.o $(BUILD)/inside.a
	@mkdir -p $(@D)
	@$(LINK) $^ $(PDHG_LIBS) $(RD_LIBS) -o $@

# Lint. A stamp for each file lets make run the slow checks side by side, and only on what changed.
C_FILES  := $(filter-out tests/fixtures/%,$(call sources,src tests))
H_FILES  := $(filter-out tests/fixtures/%,$(sort $(shell find include src tests -name '*.h')))
SCRIPTS  := .ci/run $(shell find src tests -name '*.sh')
STRICT_PY := $(wildcard src/python/rdsolve/*.py)
TYPED_PY := $(filter-out $(STRICT_PY),$(shell find src tests -name '*.py' ! -name 'test_*' ! -name conftest.py))
TOOLS    := $(BUILD)/lint-tools

$(TOOLS)/ready:
	$(PYTHON) -m venv $(TOOLS)
	$(TOOLS)/bin/pip install -q ruff==0.6.9 mypy==1.11.2 numpy==2.1.3
	@touch $@

$(BUILD)/lint/%.ok: %.c $(H_FILES) .clang-tidy
	@mkdir -p $(@D)
	@echo "  LINT $<"
	@$(COMPILE) -Werror -c $< -o /dev/null
	@clang-tidy --quiet $< -- $(LANGUAGE) $(INCLUDES) >$@.log 2>&1 || { cat $@.log; exit 1; }
	@touch $@

lint: $(patsubst %.c,$(BUILD)/lint/%.ok,$(C_FILES)) $(TOOLS)/ready
	@sh src/base/layers.sh
	@clang-format --dry-run -Werror $(C_FILES) $(H_FILES)
	shellcheck $(SCRIPTS)
	$(TOOLS)/bin/ruff check src tests
	$(TOOLS)/bin/ruff format --check src tests
	$(TOOLS)/bin/mypy --ignore-missing-imports --disallow-untyped-defs --cache-dir $(BUILD)/mypy $(TYPED_PY)
	$(TOOLS)/bin/mypy --ignore-missing-imports --strict --allow-untyped-calls --allow-subclassing-any \
	  --cache-dir $(BUILD)/mypy-strict $(STRICT_PY)

format: $(TOOLS)/ready
	@clang-format -i $(C_FILES) $(H_FILES)
	$(TOOLS)/bin/ruff check -q --select I --fix src tests
	$(TOOLS)/bin/ruff format -q src tests

include src/rd/results/report/report.mk
include src/tutorials/tutorials.mk
include src/python/python.mk
include src/install.mk
include tests/fuzz/fuzz.mk
-include $(patsubst %.c,$(BUILD)/obj/%.d,$(C_FILES))
