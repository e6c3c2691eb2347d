/* Splits a command line or the text of a file into names and values. */
#include "rd/settings/request.h"
#include <ctype.h>
#include <strings.h>

typedef struct {
  char   text[OPTIONS_MAX_NAME + 1];
  size_t length; /* of its spelling, with the dashes */
} Name;

static bool IsBlank(int plain)
{
  return plain == ' ' || plain == '\t' || plain == '\f' || plain == '\v' || plain == TEXT_INVISIBLE;
}

static bool EndsWord(const char *at)
{
  return !*at || *at == '\n' || *at == '#' || IsBlank(TextPlain(at, NULL));
}

/* Whether a word is one or two dashes and a name, perhaps followed by =value. */
static bool ScanName(const char word[], Name *name)
{
  const char *at = word;
  size_t      n  = 0, length;

  for (int dashes = 0; dashes < 2 && TextPlain(at, &length) == '-'; dashes++) at += length;
  if (at == word || !isalpha((unsigned char)*at)) return false;
  for (; !EndsWord(at) && *at != '='; at += length) {
    const int plain = TextPlain(at, &length);

    if (n == OPTIONS_MAX_NAME || !(isalnum(plain) || plain == '_' || plain == '-' || plain >= 0x80)) return false;
    name->text[n++] = (char)plain;
  }
  name->text[n] = 0;
  name->length  = (size_t)(at - word);
  return true;
}

static bool CheckLength(const char word[], Complaint *complaint)
{
  size_t n = 0;

  while (*word == '-' && (isalnum((unsigned char)word[n + 1]) || word[n + 1] == '_')) n++;
  return n <= OPTIONS_MAX_NAME || !isalpha((unsigned char)word[1]) ||
         Complain(complaint, "the name %.40s... is longer than the limit of %d characters", word, OPTIONS_MAX_NAME);
}

/* Whether a word that could be (part of) the value of `option` is the next option instead. Where a formula may stand,
   -u and -k_1 are values, and only names of known families are not. */
static bool StartsOption(const char option[], const char word[])
{
  static const char *const numbers[] = {"inf", "infinity", "nan", NULL};
  Name                     name;

  if (!ScanName(word, &name)) return false;
  if (NameHasFamily(name.text)) return true;
  return (!RDOptionIsOwn(option) || RDOptionIs(option, RD_OPTION_SWITCH)) && !TextIsOneOf(name.text, numbers);
}

/* Paths keep their typographic characters, which a file's name may really have. */
static bool AppendValue(OptionList *list, const char name[], const char value[], int line, Complaint *complaint)
{
  if (!OptionsAppend(list, name, value, line, complaint)) return false;
  if (*name && !NameTakesPath(name) && strcasecmp(name, "rd_case") != 0) TextSimplify(list->entry[list->n - 1].value);
  return true;
}

/* The command line */

static bool IsValueOf(const char option[], const char word[])
{
  static const char *const truths[] = {"true", "false", "yes", "no", "on", "off", "1", "0", NULL};

  if (StartsOption(option, word)) return false;
  if (RDOptionIs(option, RD_OPTION_SWITCH)) return TextIsOneOf(word, truths);
  /* In "-ts_monitor case.opts" PETSc would write over the case file. */
  return NameTakesPath(option) || RDOptionIsOwn(option) || !TextEndsWith(word, ".opts");
}

/* The shell leaves typographic quotes in place. */
static void RemovePastedQuotes(const char typed[], char value[])
{
  const size_t length = strlen(value);

  if ((unsigned char)*typed < 0x80 || length < 2 || !strchr("\"'", *value) || value[length - 1] != *value) return;
  memmove(value, value + 1, length - 2);
  value[length - 2] = 0;
}

bool OptionsParseArguments(int n, const char *const arguments[], OptionList *list, Complaint *complaint)
{
  for (int i = 0; i < n; i++) {
    const char *word = arguments[i], *value = "";
    Name        name;

    if (!CheckLength(word, complaint)) return false;
    if (!ScanName(word, &name) || (word[name.length] && word[name.length] != '=')) {
      name.text[0] = 0;
      value        = word;
    } else if (word[name.length]) value = word + name.length + 1;
    else if (i + 1 < n && IsValueOf(name.text, arguments[i + 1])) value = arguments[++i];
    if (!AppendValue(list, name.text, value, 0, complaint)) return false;
    RemovePastedQuotes(value, list->entry[list->n - 1].value);
  }
  return true;
}

/* Files */

typedef struct {
  const char *at;
  int         line;
  char       *value; /* room for the longest */
  Complaint  *complaint;
} Scanner;

static const char *SkipBlanks(const char *at)
{
  for (size_t length; IsBlank(TextPlain(at, &length));) at += length;
  return at;
}

static bool AtLineEnd(const Scanner *s)
{
  return !*s->at || *s->at == '\n' || *s->at == '#';
}

/* Steps over a backslash that ends a line, and the next line's indentation. */
static bool SkipContinuation(Scanner *s, bool comments)
{
  const char *next;

  if (*s->at != '\\') return false;
  next = SkipBlanks(s->at + 1);
  if (comments && *next == '#') next = strchrnul(next, '\n');
  if (*next && *next != '\n') return false;
  s->line += *next == '\n';
  s->at = SkipBlanks(next + (*next == '\n'));
  return true;
}

static void SkipSpace(Scanner *s)
{
  s->at = SkipBlanks(s->at);
  while (SkipContinuation(s, true)) continue;
}

static int Excerpt(const char *at)
{
  return (int)PetscMin(strcspn(at, "\n"), 60);
}

/* A typographic quote closes a straight one, but in a path only if the path began with one too. */
static bool ScanQuoted(Scanner *s, const char name[])
{
  size_t     length;
  const int  quote = TextPlain(s->at, &length), line = s->line;
  const bool exact = length == 1 && (NameTakesPath(name) || !strcasecmp(name, "rd_case"));
  char      *out   = s->value;

  for (s->at += length; TextPlain(s->at, &length) != quote || (exact && length > 1);) {
    if (!*s->at) return Complain(s->complaint, "line %d: the quote after -%s is never closed", line, name);
    if (quote == '"' && *s->at == '\\' && (s->at[1] == '"' || s->at[1] == '\\')) s->at++;
    else if (SkipContinuation(s, false)) {
      if (out > s->value && out[-1] != ' ') *out++ = ' ';
      continue;
    }
    s->line += *s->at == '\n';
    *out++ = *s->at++;
  }
  *out = 0;
  s->at += length;
  SkipSpace(s);
  if (AtLineEnd(s) || StartsOption(name, s->at)) return true;
  return Complain(s->complaint,
                  "line %d: \"%.*s\" follows the closing quote of -%s; put one pair of quotes around the whole value",
                  line, Excerpt(s->at), s->at, name);
}

/* The words up to the end of the line, a comment or the next option. */
static void ScanUnquoted(Scanner *s, const char name[])
{
  char *out = s->value, *end = out;

  while (!AtLineEnd(s) && !StartsOption(name, s->at)) {
    const char *gap;
    const int   line = s->line;

    do *out++ = *s->at++;
    while (!EndsWord(s->at) && !(*s->at == '\\' && EndsWord(s->at + 1)));
    end = out;
    gap = s->at;
    SkipSpace(s);
    if (s->line > line) *out++ = ' ';
    else out = mempcpy(out, gap, (size_t)(s->at - gap));
  }
  *end = 0;
}

static bool ScanOption(Scanner *s, const Name *name, OptionList *list)
{
  const int line = s->line;
  int       first;

  s->at += name->length;
  SkipSpace(s);
  if (*s->at == '=') s->at++;
  SkipSpace(s);
  first = TextPlain(s->at, NULL);
  if (first != '"' && first != '\'') ScanUnquoted(s, name->text);
  else if (!ScanQuoted(s, name->text)) return false;
  return AppendValue(list, name->text, s->value, line, s->complaint);
}

/* Whether the rest of the line has a word like rd_model, and so may be meant as an option and not as a title. */
static bool MentionsOption(const Scanner *s)
{
  for (const char *at = s->at; *at && *at != '\n' && *at != '#'; at++) {
    const bool starts_word = at == s->at || !(isalnum((unsigned char)at[-1]) || at[-1] == '_');

    if (starts_word && NameHasFamily(at)) return true;
  }
  return TextPlain(s->at, NULL) == '-';
}

/* A line that starts with -u is likelier the rest of the formula before it than an option that nobody knows. Only one
   like "-my_flag 3", or with a value in quotes, cannot be. */
static bool MayContinue(const OptionList *list, const Name *name, const char rest[])
{
  const char *before = list->n ? list->entry[list->n - 1].name : "";

  if (!RDOptionIsOwn(before) || RDOptionIs(before, RD_OPTION_SWITCH | RD_OPTION_PATH)) return false;
  if (*SkipBlanks(rest) == '"' || (strchr(name->text, '_') && isalnum((unsigned char)*SkipBlanks(rest)))) return false;
  return NameIsStrange(name->text);
}

static bool ScanLines(Scanner *s, OptionList *list)
{
  bool title_allowed = true;

  for (SkipSpace(s); *s->at; SkipSpace(s)) {
    Name name;

    if (AtLineEnd(s)) {
      s->at = strchrnul(s->at, '\n');
      s->at += *s->at == '\n';
      s->line++;
      continue;
    }
    if (!CheckLength(s->at, s->complaint)) return Complain(s->complaint, "line %d: %s", s->line, s->complaint->text);
    if (ScanName(s->at, &name)) {
      if (MayContinue(list, &name, s->at + name.length))
        return Complain(
          s->complaint,
          "line %d: \"%.*s\" is no known option. If it is the rest of -%s, end the line before it with \\", s->line,
          Excerpt(s->at), s->at, list->entry[list->n - 1].name);
      if (!ScanOption(s, &name, list)) return false;
    } else if (title_allowed && !MentionsOption(s)) s->at = strchrnul(s->at, '\n');
    else
      return Complain(s->complaint,
                      "line %d: \"%.*s\" is not an option. Write -name value; start a comment with #; end a line with "
                      "\\ to continue it",
                      s->line, Excerpt(s->at), s->at);
    title_allowed = false;
  }
  return true;
}

bool OptionsParseText(const char text[], OptionList *list, Complaint *complaint)
{
  Scanner    scanner = {.at = text, .line = 1, .value = malloc(strlen(text) + 1), .complaint = complaint};
  const bool parsed  = scanner.value ? ScanLines(&scanner, list) : Complain(complaint, "there is not enough memory");

  free(scanner.value);
  return parsed;
}
