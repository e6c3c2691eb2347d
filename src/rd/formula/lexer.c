/* Cuts a formula into tokens, and shows where in it an error lies. */
#include "rd/formula/parser.h"
#include <strings.h>
#include "base/number.h"

enum { SHOWN_BEFORE = 70, SHOWN_AFTER = 40 };

static const char DIGITS[]  = "0123456789";
static const char LETTERS[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789";

static PetscBool ContinuesCharacter(char byte)
{
  return (PetscBool)((byte & 0xC0) == 0x80);
}

/* Greek letters, with their variant forms and the micro sign, take two bytes in UTF-8. */
static PetscBool IsGreek(const char at[])
{
  if ((at[0] & 0xE0) != 0xC0 || !ContinuesCharacter(at[1])) return PETSC_FALSE;
  const int code = (at[0] & 0x1F) << 6 | (at[1] & 0x3F);

  return (PetscBool)(code == 0xB5 || (code >= 0x391 && code <= 0x3F5));
}

size_t RDNameLength(const char text[])
{
  size_t length = strspn(text, LETTERS);

  while (IsGreek(text + length)) length += 2 + strspn(text + length + 2, LETTERS);
  return length;
}

PetscErrorCode RDSourceFail(const RDSource *source, const char *at, const char format[], ...)
{
  const char *first = at - PetscMin(at - source->text, SHOWN_BEFORE), *cut = first > source->text ? "..." : "";
  char        cause[1024], shown[SHOWN_BEFORE + SHOWN_AFTER + 1];
  int         column = 0;
  va_list     values;

  while (first < at && ContinuesCharacter(*first)) first++;
  size_t length = strnlen(first, SHOWN_BEFORE + SHOWN_AFTER);

  va_start(values, format);
  (void)vsnprintf(cause, sizeof cause, format, values);
  va_end(values);
  while (length && ContinuesCharacter(first[length])) length--;
  for (size_t i = 0; i < length; i++) shown[i] = (char)((unsigned char)first[i] < ' ' ? ' ' : first[i]);
  shown[length] = 0;
  for (const char *c = first; c < at; c++) column += !ContinuesCharacter(*c);
  SETERRQ(source->reader->scope->comm, PETSC_ERR_USER_INPUT, "%s: %s\n  %s%s%s\n  %*s^", source->option, cause, cut,
          shown, first[length] ? "..." : "", column + (int)strlen(cut), "");
}

static PetscErrorCode ReadNumber(RDSource *source)
{
  const char *at = source->token.at, *end = at + strspn(at, DIGITS);
  char       *parsed;

  PetscFunctionBegin;
  if (*end == '.') end += 1 + strspn(end + 1, DIGITS);
  if (*end == 'e' || *end == 'E') {
    const char *exponent = end + 1 + (end[1] == '+' || end[1] == '-');

    if (strspn(exponent, DIGITS)) end = exponent + strspn(exponent, DIGITS);
  }
  source->token.kind   = RD_TOKEN_NUMBER;
  source->token.number = TextToNumber(at, &parsed);
  source->rest         = end;
  RDSourceCheck(parsed == end && *end != '.', source, at, "this is not a decimal number");
  RDSourceCheck(isfinite(source->token.number), source, at, "this number is too large");
  source->token.imaginary = (PetscBool)((*end == 'j' || *end == 'J') && RDNameLength(end) == 1);
  source->rest += source->token.imaginary;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t SignLength(const char at[])
{
  static const char *const pairs[] = {"**", "<=", ">=", "==", "!=", "->", "&&", "||"};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(pairs); i++)
    if (!strncmp(at, pairs[i], 2)) return 2;
  return strchr("+-*/^(),<>", *at) != NULL;
}

static const char *Advice(char stray)
{
  if (stray & 0x80) return "apart from Greek letters, formulas are in ASCII: use + - * / ^";
  if (stray == '=') return "write only the right-hand side; a comparison is ==";
  if (strchr("[]{}", stray)) return "use round brackets";
  if (strchr("&|!", stray)) return "write &&, ||, not or abs()";
  return "remove it";
}

PetscErrorCode RDSourceAdvance(RDSource *source)
{
  RDToken    *token = &source->token;
  const char *at    = source->rest + strspn(source->rest, " \t\r\n");
  size_t      length;

  PetscFunctionBegin;
  *token = (RDToken){.kind = RD_TOKEN_END, .at = at};
  if (!*at) PetscFunctionReturn(PETSC_SUCCESS);
  if (strchr(DIGITS, *at) || *at == '.') {
    PetscCall(ReadNumber(source));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  length      = RDNameLength(at);
  token->kind = length ? RD_TOKEN_NAME : RD_TOKEN_SIGN;
  if (!length) length = SignLength(at);
  RDSourceCheck(length, source, at, "this character has no meaning here; %s", Advice(*at));
  RDSourceCheck(length <= RD_MAX_NAME, source, at, "a name has at most %d characters", RD_MAX_NAME);
  memcpy(token->text, at, length);
  source->rest = at + length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSourceStart(RDSource *source)
{
  const size_t    length = strnlen(source->text, RD_MAX_LENGTH + 1);
  const RDSource *outer  = source;

  PetscFunctionBegin;
  RDSourceCheck(length <= RD_MAX_LENGTH, source, source->text,
                "the formula is longer than %d characters; name its parts with -rd_let_", RD_MAX_LENGTH);
  while (outer->user) outer = outer->user;
  source->rest = source->token.at = source->text;
  source->reader->characters += (PetscInt64)length + 1;
  RDSourceCheck(source->reader->characters <= RD_MAX_EXPANSION, outer, outer->token.at,
                "the named formulas expand to more than %d characters; call them less often", RD_MAX_EXPANSION);
  PetscCall(RDSourceAdvance(source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDSourceSees(const RDSource *source, const char text[])
{
  return (PetscBool)!strcasecmp(source->token.text, text);
}
