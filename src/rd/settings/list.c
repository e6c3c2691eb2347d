#include "rd/settings/request.h"
#include <strings.h>

bool OptionsAppend(OptionList *list, const char name[], const char value[], int line, Complaint *complaint)
{
  Option option = {.line = line};

  if (list->n == OPTIONS_MAX_ENTRIES) return Complain(complaint, "there are more than %d options", OPTIONS_MAX_ENTRIES);
  if (!list->entry) list->entry = malloc(OPTIONS_MAX_ENTRIES * sizeof(Option));
  option.name  = strdup(name);
  option.value = strdup(value);
  if (!list->entry || !option.name || !option.value) {
    free(option.name);
    free(option.value);
    return Complain(complaint, "there is not enough memory for the options");
  }
  list->entry[list->n++] = option;
  return true;
}

static int Find(const OptionList *list, const char name[])
{
  int i = list->n - 1;

  while (i >= 0 && strcasecmp(list->entry[i].name, name) != 0) i--;
  return i;
}

void OptionsRemove(OptionList *list, const char name[])
{
  const int i = Find(list, name);

  if (i < 0) return;
  free(list->entry[i].name);
  free(list->entry[i].value);
  memmove(&list->entry[i], &list->entry[i + 1], (size_t)(--list->n - i) * sizeof(Option));
}

char *OptionsValue(const OptionList *list, const char name[])
{
  const int i = Find(list, name);

  return i < 0 ? NULL : list->entry[i].value;
}

int OptionsLastYAML(const OptionList *list)
{
  int i = list->n - 1;

  while (i >= 0 && !TextEndsWith(list->entry[i].name, "_yaml")) i--;
  return i;
}

void OptionsClear(OptionList *list)
{
  for (int i = 0; i < list->n; i++) {
    free(list->entry[i].name);
    free(list->entry[i].value);
  }
  free(list->entry);
  *list = (OptionList){0};
}
