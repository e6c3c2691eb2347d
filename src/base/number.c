#include "base/number.h"
#include <float.h>

static locale_t CLocale(void)
{
  static locale_t locale;

  if (!locale) locale = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  return locale;
}

locale_t LocaleEnter(void)
{
  return uselocale(CLocale());
}

void LocaleLeave(const locale_t *previous)
{
  (void)uselocale(*previous);
}

double TextToNumber(const char text[], char **end)
{
  return strtod_l(text, end, CLocale());
}

RDNumeral RDNumeralOf(PetscReal value)
{
  USE_C_LOCALE;
  RDNumeral numeral;

  for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
    (void)snprintf(numeral.text, sizeof(numeral.text), "%.*g", digits, value);
    if (TextToNumber(numeral.text, NULL) == value) break;
  }
  return numeral;
}
