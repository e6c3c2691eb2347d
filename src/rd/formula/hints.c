/* What to tell a user whose word the language lacks. A word of another language, or for something that is absent, is
   no misspelling, and the nearest name would only mislead. */
#include "rd/formula/parser.h"
#include "base/nearest.h"
#include <strings.h>

typedef struct {
  const char *names; /* each between two spaces */
  const char *hint;
} Hint;

static const Hint UNKNOWN[] = {
  {" delay delayed lag history past ",
   "there are no delays. A chain of fields with v' = (u - v)/tau gives a distributed one, and old(u) is u at the start "
   "of the step"},
  {" dt ddt dtt d_dt diff_t deriv derivative ",
   "a formula holds no time derivative and no step. -rd_equation_u is the derivative of u itself; for a second one add "
   "a field, with u' = v and v' = lap(u)"},
  {" i j ", "the imaginary unit is written 1j, and -rd_complex names the fields that are complex"},
  {" real imag angle phase conjugate ",
   "the parts of a complex value are re(z), im(z), abs(z) and arg(z), and its conjugate is conj(z)"},
  {" k kx ky kz ", "a wave number stands only in the symbol of fourier(symbol, e), along an axis that the box has"},
  {" fft ifft fraclap fractional hilbert ",
   "write a Fourier multiplier as fourier(symbol, e), such as fourier(k^1.5, u)"},
  {" dxx dyy dzz dxy d2x d2y d2z ", "nest the derivatives, as in dx(dx(u))"},
  {" del nabla del2 nabla2 ", "write grad(u), div(V) or lap(u)"},
  {" curl rot cross ", "write it by components, as in dx(v) - dy(u)"},
  {" sum int integrate trapz total ", "integral(e) is over the domain, and boundary(e, SIDE) over a side"},
  {" avg average ", "mean(e) is the mean over the domain"},
  {" where ifelse piecewise ", "write if(condition, a, b)"},
  {" rand randn uniform ", "random(a, b) is fixed in time, and noise() is white noise"},
  {" time ", "the time is t"}};

static const Hint ARGUMENTS[] = {
  {" max min ", "; maximum(e) and minimum(e) are over the domain"},
  {" maximum minimum ", "; it is over the domain, and max(a, b) and min(a, b) compare two values"},
  {" at ", ", as in at(u, 0.5)"},
  {" boundary ", ", as in boundary(flux(u), xlo)"},
  {" flux ", ", as in boundary(flux(u), xlo)"},
  {" fourier ", ", as in fourier(k^1.5, u)"}};

static const char *Find(const Hint hint[], size_t n, const char name[])
{
  char word[RD_MAX_NAME + 3];

  (void)snprintf(word, sizeof word, " %s ", name);
  for (size_t i = 0; i < n; i++)
    if (strcasestr(hint[i].names, word)) return hint[i].hint;
  return NULL;
}

const char *RDArgumentHint(const char name[])
{
  const char *hint = Find(ARGUMENTS, PETSC_STATIC_ARRAY_LENGTH(ARGUMENTS), name);

  return hint ? hint : "";
}

static void Consider(const char name[], const char candidate[], const char **nearest)
{
  if (!*nearest || NameDistance(name, candidate) < NameDistance(name, *nearest)) *nearest = candidate;
}

/* Among equally near names, the user's own win. */
static const char *Nearest(const RDSource *source, const char name[])
{
  const RDScope scope   = source->reader->scope;
  const char   *nearest = NULL;
  RDBuiltin     builtin;

  for (int i = 0; i < source->arguments; i++) Consider(name, source->argument[i], &nearest);
  for (PetscInt i = 0; i < scope->n; i++) Consider(name, scope->name[i].name, &nearest);
  for (int i = 0; RDBuiltinGet(i, &builtin); i++)
    if (builtin.place <= source->place) Consider(name, builtin.name, &nearest);
  return nearest;
}

PetscErrorCode RDSourceFailUnknown(const RDSource *source, const RDToken *name)
{
  const char *hint   = Find(UNKNOWN, PETSC_STATIC_ARRAY_LENGTH(UNKNOWN), name->text);
  const char *family = RDSourceSees(source, "(") ? "let" : "param";
  RDBuiltin   builtin;

  if (RDBuiltinFind(name->text, &builtin))
    return RDSourceFail(
      source, name->at,
      "'%s' is a function, and is written %s(...). For a name of your own, define it with -rd_param_%s", name->text,
      builtin.name, name->text);
  if (hint)
    return RDSourceFail(source, name->at, "unknown name '%s'; %s. For a name of your own, define it with -rd_%s_%s",
                        name->text, hint, family, name->text);
  return RDSourceFail(source, name->at, "unknown name '%s'; did you mean '%s'? If not, define it with -rd_%s_%s",
                      name->text, Nearest(source, name->text), family, name->text);
}
