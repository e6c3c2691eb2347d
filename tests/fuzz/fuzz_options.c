/* Any bytes as an options file and as a command line. What was read, written as run.opts is, must read back the same.
 */
#include "fuzz.h"
#include "rd/settings/request.h"

static void CheckReadBack(const OptionList *list)
{
  OptionList again = {0};
  Complaint  complaint;
  char      *text, meant[64];
  size_t     size;
  FILE      *file = open_memstream(&text, &size);

  for (int i = 0; i < list->n; i++) {
    (void)fprintf(file, "-%s \"", list->entry[i].name);
    for (const char *at = list->entry[i].value; *at; at++)
      (void)fprintf(file, strchr("\"\\", *at) ? "\\%c" : "%c", *at);
    (void)fputs("\"\n", file);
  }
  if (fclose(file) || !OptionsParseText(text, &again, &complaint) || again.n != list->n) abort();
  for (int i = 0; i < list->n; i++) {
    const Option *a = &list->entry[i], *b = &again.entry[i];

    if (strcmp(a->name, b->name) != 0 || strcmp(a->value, b->value) != 0) abort();
    (void)NameAcceptsValue(a->name, a->value, &complaint);
    if (!i) (void)NameIsMisspelled(a->name, meant, sizeof(meant));
  }
  OptionsClear(&again);
  free(text);
}

/* A line is an argument. */
static void ParseAsArguments(const uint8_t *data, size_t size)
{
  OptionList  list = {0};
  Complaint   complaint;
  const char *arguments[64];
  char       *text = strndup((const char *)data, size), *rest = text;
  int         n = 0;

  while (rest && n < 64) arguments[n++] = strsep(&rest, "\n");
  (void)OptionsParseArguments(n, arguments, &list, &complaint);
  OptionsClear(&list);
  free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
  OptionList list = {0};
  Complaint  complaint;
  char      *text = TextDecode(data, size, &complaint);

  if (text && OptionsParseText(text, &list, &complaint)) CheckReadBack(&list);
  OptionsClear(&list);
  free(text);
  ParseAsArguments(data, size);
  return 0;
}
