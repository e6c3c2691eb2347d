# The Python package, whole, in $(BUILD)/python. Its folder `native` is laid out like an installation.

PACKAGE := $(BUILD)/python/rdsolve
NATIVE  := $(PACKAGE)/native
GLUE    := $(NATIVE)/lib/libglue.so
COPIED  := $(patsubst src/python/rdsolve/%,$(PACKAGE)/%,$(wildcard src/python/rdsolve/*.py src/python/rdsolve/py.typed)) \
  $(addprefix $(NATIVE)/share/rdsolve/,$(wildcard options/*.opts)) $(NATIVE)/bin/rdsolve \
  $(NATIVE)/lib/libpdhg.so.$(MAJOR) $(NATIVE)/lib/librdsolve.so.$(MAJOR)

.PHONY: python
python: $(GLUE) $(COPIED)
	@:
test-programs: python

$(GLUE): $(BUILD)/obj/src/python/glue.o $(SUPPORT) $(BUILD)/lib/librdsolve.so
	@mkdir -p $(@D)
	@$(LINK) -shared -Wl,--no-undefined -Wl,-rpath,'$$ORIGIN' $(filter %.o,$^) -L$(BUILD)/lib -lrdsolve $(RD_LIBS) -o $@

$(PACKAGE)/%: src/python/rdsolve/%
	@install -D -m 644 $< $@
$(NATIVE)/share/rdsolve/%: %
	@install -D -m 644 $< $@
$(NATIVE)/lib/%.$(MAJOR): $(BUILD)/lib/%
	@install -D $< $@
$(NATIVE)/bin/%: $(BUILD)/bin/%
	@install -D $< $@
