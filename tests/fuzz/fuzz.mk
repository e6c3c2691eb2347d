# make fuzz [FUZZ_SECONDS=60] [FUZZ="options arrays"]: runs each tests/fuzz/fuzz_NAME.c under libFuzzer, ASan and UBSan.
# Corpora, logs and failing inputs are kept in build/fuzz. A target may have a dictionary, fuzz_NAME.dict.

FUZZ         ?= $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_SECONDS ?= 60
FUZZ_FLAGS   := -O1 -g -fno-omit-frame-pointer -fno-sanitize-recover=all -fsanitize=address,undefined
FUZZ_OBJECTS := $(patsubst $(BUILD)/obj/%,$(BUILD)/fuzz/obj/%,$(PDHG) $(RD) $(SUPPORT) $(filter-out %/main.o,$(APP)))
MPI_LIBS     := $(filter -L% -l%,$(shell $(CC) -show 2>/dev/null))

.PHONY: fuzz
fuzz: $(FUZZ:%=fuzz-%)

# The ordinary object stands for the headers, generated ones too, on which a source depends.
# Clang's check of pointers refuses NULL + 0, the end of an empty array. GCC's allows it, and runs in make test-sanitize.
$(BUILD)/fuzz/obj/%.o: %.c $(BUILD)/obj/%.o
	@mkdir -p $(@D)
	@echo "  CLANG $<"
	@clang $(LANGUAGE) -Wno-pass-failed $(FUZZ_FLAGS),fuzzer-no-link -fno-sanitize=pointer-overflow $(INCLUDES) \
	  -c $< -o $@

# To optimise its unrolled loops, with the sanitizers' checks in them, takes clang many minutes.
$(BUILD)/fuzz/obj/src/rd/solver/pc/segments.o: FUZZ_FLAGS := $(subst -O1,-O0,$(FUZZ_FLAGS))

$(BUILD)/fuzz/inside.a: $(FUZZ_OBJECTS)
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/fuzz/bin/%: $(BUILD)/fuzz/obj/tests/fuzz/%.o $(BUILD)/fuzz/inside.a
	@mkdir -p $(@D)
	@clang $(FUZZ_FLAGS),fuzzer $^ $(PDHG_LIBS) $(RD_LIBS) $(MPI_LIBS) -o $@

fuzz-%: $(BUILD)/fuzz/bin/fuzz_%
	@mkdir -p $(BUILD)/fuzz/corpus/$*
	@$(PYTHON) -B tests/fuzz/seeds.py fuzz_$* $(BUILD)/fuzz/corpus/$*
	@$< -max_total_time=$(FUZZ_SECONDS) -timeout=10 -artifact_prefix=$(BUILD)/fuzz/$*- \
	  $(addprefix -dict=,$(wildcard tests/fuzz/fuzz_$*.dict)) $(BUILD)/fuzz/corpus/$* >$(BUILD)/fuzz/$*.log 2>&1 \
	  || { tail -n 60 $(BUILD)/fuzz/$*.log; exit 1; }
	@echo "$*: $$(grep '^Done' $(BUILD)/fuzz/$*.log), nothing found"
