# Programs that use the libraries from outside: our tutorials, and some of PETSc's, which are built unchanged.

TUTORIALS := $(patsubst src/%.c,$(BUILD)/%,$(wildcard src/tutorials/*.c))
PETSC_EXAMPLES ?= $(firstword $(wildcard $(if $(PETSC_DIR),$(PETSC_DIR)/share/petsc/examples/src $(PETSC_DIR)/src) \
  $(if $(CONDA),,/usr/share/petsc/*/share/petsc/examples/src)))
GRAY_SCOTT := $(PETSC_EXAMPLES)/ts/tutorials/advection-diffusion-reaction
SWEEP := $(addprefix ksp-ex,25 32 34 45 50) $(addprefix snes-ex,3 9 14 15 18 19 78) $(addprefix ts-ex,7 13 15 17 25 26)

test-programs: $(TUTORIALS) $(BUILD)/cli/lifetimes \
  $(if $(PETSC_EXAMPLES),$(addprefix $(BUILD)/petsc-tutorials/,bratu gray-scott $(SWEEP)))

$(BUILD)/tutorials/model: $(BUILD)/lib/librdsolve.so
$(BUILD)/tutorials/%: $(BUILD)/obj/src/tutorials/%.o $(BUILD)/lib/libpdhg.so
	@mkdir -p $(@D)
	@$(LINK) -Wl,-rpath,'$$ORIGIN/../lib' $^ $(call libs,PETSc) -lm -o $@

$(BUILD)/petsc-tutorials/bratu: $(PETSC_EXAMPLES)/snes/tutorials/ex5.c
$(BUILD)/petsc-tutorials/gray-scott: $(GRAY_SCOTT)/ex5.c $(GRAY_SCOTT)/reaction_diffusion.c
$(BUILD)/petsc-tutorials/bratu $(BUILD)/petsc-tutorials/gray-scott:
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(LINK) $(shell $(PKG_CONFIG) --cflags PETSc) $^ $(call libs,PETSc) -lm -o $@

$(SWEEP:%=$(BUILD)/petsc-tutorials/%): $(BUILD)/petsc-tutorials/%:
	@mkdir -p $(@D)
	@echo "  CC $*"
	@$(LINK) -O0 -g0 -w $(shell $(PKG_CONFIG) --cflags PETSc) \
	  $(PETSC_EXAMPLES)/$(subst ksp,ksp/ksp,$(subst -,/tutorials/,$*)).c $(call libs,PETSc) -lm -o $@

$(BUILD)/cli/lifetimes: $(BUILD)/obj/tests/cli/lifetimes.o $(BUILD)/lib/libpdhg.so
	@mkdir -p $(@D)
	@$(LINK) -Wl,-rpath,'$$ORIGIN/../lib' $^ $(PDHG_LIBS) -o $@
