# make install, make uninstall and make dist. docs/install.md describes them.

PREFIX ?= /usr/local
quote   = '$(subst ','\'',$(1))'
# Made absolute by the shell, since make's own functions would split it at spaces.
prefix := $(if $(filter ~/%,$(firstword $(PREFIX))),$(subst ~/,$(HOME)/,$(PREFIX)),$(PREFIX))
prefix := $(if $(filter /%,$(firstword $(prefix) /)),$(prefix),$(shell realpath -ms -- $(call quote,$(prefix))))
TO     := $(call quote,$(DESTDIR)$(prefix))

LIBRARIES := pdhg rdsolve

# Pairs of a file or folder here, and the folder below the prefix into which it is copied
COPIES := include/pdhg.h:include include/rdsolve.h:include options:share/rdsolve README.md:share/doc/rdsolve \
  docs:share/doc/rdsolve $(addsuffix :share/rdsolve/tutorials,$(wildcard src/tutorials/*.c src/tutorials/*.py))

# Runs a command for each of those files, with $from and $to set.
each_copy = set -e; for pair in $(COPIES); do source=$${pair%:*}; \
  find $$source -type f | while read -r from; do to=$(TO)/$${pair\#*:}/$${from\#"$${source%"$${source\#\#*/}"}"}; $(1); done; done

# The flags of this very PETSc and its MPI are written out, so that a program cannot be built against another.
MPI_FLAGS := $(shell $(CC) -show 2>/dev/null)
pdhg.pc    = 'Description: The PDHG solver and an FFT preconditioner for PETSc' \
  'Cflags: -I$${includedir} $(filter -I%,$(shell $(PKG_CONFIG) --cflags PETSc) $(MPI_FLAGS))' \
  'Libs: -L$${libdir} -Wl,-rpath,$${libdir} -lpdhg $(strip $(call libs,PETSc) $(filter -L% -l% -Wl%,$(MPI_FLAGS))) -lm'
rdsolve.pc = 'Description: Stiff reaction-diffusion equations on a box' 'Requires: pdhg = $(VERSION)' \
  'Cflags: -I$${includedir}' 'Libs: -L$${libdir} -lrdsolve'

define install_library
install -m 755 $(BUILD)/lib/lib$(1).so.$(VERSION) $(TO)/lib
ln -sf lib$(1).so.$(VERSION) $(TO)/lib/lib$(1).so.$(MAJOR)
ln -sf lib$(1).so.$(VERSION) $(TO)/lib/lib$(1).so
printf '%s\n' prefix=$(call quote,$(subst $() ,\ ,$(prefix))) 'includedir=$${prefix}/include' 'libdir=$${prefix}/lib' \
  'ccompiler=$(CC)' '' 'Name: $(1)' 'Version: $(VERSION)' $($(1).pc) >$(TO)/lib/pkgconfig/$(1).pc
chmod 644 $(TO)/lib/pkgconfig/$(1).pc

endef

.PHONY: install uninstall dist

install: product
	@install -d $(TO)/bin $(TO)/lib/pkgconfig
	@install -m 755 $(BUILD)/bin/rdsolve $(TO)/bin
	@$(foreach library,$(LIBRARIES),$(call install_library,$(library)))
	@$(call each_copy,install -D -m 644 "$$from" "$$to")
	@echo Installed in $(TO)

# Files that others have put into these folders stay.
uninstall:
	@rm -f $(TO)/bin/rdsolve $(foreach library,$(LIBRARIES),$(TO)/lib/pkgconfig/$(library).pc \
	  $(foreach ending,so so.$(MAJOR) so.$(VERSION),$(TO)/lib/lib$(library).$(ending)))
	@$(call each_copy,rm -f "$$to")
	@for folder in $(TO)/share/rdsolve $(TO)/share/doc/rdsolve; do \
	  [ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete; done

DIST_FILES := makefile environment.yml README.md docs include options src tests output/.gitkeep .ci .clang-format .clang-tidy \
  .gitignore .ruff.toml

dist:
	@mkdir -p $(BUILD)
	@tar -czf $(BUILD)/rdsolve-$(VERSION).tar.gz --sort=name --owner=0 --group=0 --numeric-owner --exclude=__pycache__ \
	  --transform 's,^,rdsolve-$(VERSION)/,S' $(wildcard $(DIST_FILES))
	@echo $(BUILD)/rdsolve-$(VERSION).tar.gz
