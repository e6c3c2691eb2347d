/* The values of options. */
#include "rd/settings/options.h"
#include "base/nearest.h"
#include "base/text.h"
#include <ctype.h>
#include <strings.h>

void RDJoinNames(PetscInt n, const char *const names[], char text[], size_t size)
{
  text[0] = 0;
  for (PetscInt i = 0; i < n; i++) {
    const size_t used = strlen(text);

    (void)snprintf(text + used, size - used, "%s%s", i ? ", " : "", names[i]);
  }
}

PetscErrorCode RDSplitList(RDOptions *options, const char text[], const char separators[], RDList *list)
{
  const size_t length = text ? strlen(text) : 0, most = length / 2 + 1;
  void       **block;
  PetscInt     depth = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc((most + 1) * sizeof(void *) + length + 1, &block));
  block[0]       = options->lists;
  options->lists = (void *)block;
  *list          = (RDList){.item = (const char **)(block + 1)};

  char *copy = memcpy(block + 1 + most, text ? text : "", length + 1), *begin = copy;

  for (char *c = copy; c <= copy + length; c++) {
    depth += (*c == '(') - (*c == ')');
    if (*c && (depth > 0 || !strchr(separators, *c))) continue;
    *c = 0;
    for (char *end = c; end > begin && isspace((unsigned char)end[-1]);) *--end = 0;
    while (isspace((unsigned char)*begin)) begin++;
    if (*begin) list->item[list->n++] = begin;
    begin = c + 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDParseNumber(RDOptions *options, const char name[], const char text[], PetscReal *value)
{
  char option[128];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof(option), "-%s", name));
  PetscCall(RDScopeConstant(options->scope, option, text, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDParseChoice(RDOptions *options, const char name[], const char text[], const char *const choices[],
                             PetscInt *value)
{
  char     known[512];
  PetscInt n = 0;

  PetscFunctionBegin;
  for (; choices[n]; n++) {
    if (strcasecmp(text, choices[n]) != 0) continue;
    *value = n;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  RDJoinNames(n, choices, known, sizeof(known));
  SETERRQ(options->comm, PETSC_ERR_USER_INPUT, "-%s: \"%.80s\" is not known; did you mean %s? The choices are %s", name,
          text, NameNearest(text, n, choices), known);
}

static PetscErrorCode OptionFromZero(RDOptions *options, const char name[], PetscBool allow_zero, PetscReal *value)
{
  const char *text = RDSettingsGet(&options->settings, name, "");

  PetscFunctionBegin;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDParseNumber(options, name, text, value));
  PetscCheck(*value > 0 || (allow_zero && *value == 0), options->comm, PETSC_ERR_USER_INPUT,
             "-%s must be positive%s, not %g", name, allow_zero ? " or 0" : "", *value);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionPositive(RDOptions *options, const char name[], PetscReal *value)
{
  return OptionFromZero(options, name, PETSC_FALSE, value);
}

PetscErrorCode RDOptionNotNegative(RDOptions *options, const char name[], PetscReal *value)
{
  return OptionFromZero(options, name, PETSC_TRUE, value);
}

PetscErrorCode RDOptionInteger(RDOptions *options, const char name[], PetscInt least, PetscInt most, PetscInt *value)
{
  const char *text   = RDSettingsGet(&options->settings, name, "");
  PetscReal   number = 0;

  PetscFunctionBegin;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDParseNumber(options, name, text, &number));
  PetscCheck(number == PetscFloorReal(number) && number >= least && number <= most, options->comm, PETSC_ERR_USER_INPUT,
             "-%s must be a %swhole number from %" PetscInt_FMT " to %" PetscInt_FMT ", not %.80s", name,
             least > 0 ? "positive " : "", least, most, text);
  *value = (PetscInt)number;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionSwitch(RDOptions *options, const char name[], PetscBool *value)
{
  static const char *const on[] = {"", "1", "true", "yes", "on", NULL}, *const off[] = {"0", "false", "no", "off",
                                                                                        NULL};
  const char *text = RDSettingsGet(&options->settings, name, "");

  PetscFunctionBegin;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  *value = (PetscBool)TextIsOneOf(text, on);
  PetscCheck(*value || TextIsOneOf(text, off), options->comm, PETSC_ERR_USER_INPUT,
             "-%s takes no value, or true or false, but is followed by \"%.80s\"", name, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionChoice(RDOptions *options, const char name[], const char *const choices[], PetscInt *value)
{
  const char *text = RDSettingsGet(&options->settings, name, "");

  PetscFunctionBegin;
  if (text) PetscCall(RDParseChoice(options, name, text, choices, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
