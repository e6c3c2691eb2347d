# The page's sources, as lists of bytes that report.c includes.
REPORT_PARTS := $(addprefix $(BUILD)/generated/,page.html.inc page.css.inc plots.js.inc fields.js.inc \
  stability.js.inc fit.js.inc page.js.inc)

$(REPORT_PARTS): $(BUILD)/generated/%.inc: src/rd/results/report/%
	@mkdir -p $(@D)
	@od -An -v -tu1 $< | sed 's/[0-9][0-9]*/&,/g' >$@

$(BUILD)/obj/src/rd/results/report/report.o $(BUILD)/lint/src/rd/results/report/report.ok: $(REPORT_PARTS)
