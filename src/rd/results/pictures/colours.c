/* Colour maps, made in Bjorn Ottosson's Oklab space (2020), in which distance is perceived difference. */
#include "rd/results/pictures/picture.h"

typedef struct {
  double lightness, chroma, hue; /* the last in degrees */
} Colour;

static unsigned char EncodeSRGB(double linear)
{
  const double c = PetscClipInterval(linear, 0, 1);

  return (unsigned char)lround(255 * (c <= 0.0031308 ? 12.92 * c : 1.055 * pow(c, 1 / 2.4) - 0.055));
}

/* From dark blue through green to yellow. Lightness rises evenly, and the hue turns evenly at a constant chroma. The
   path is so a helix, and all of its steps have the same length. */
static Colour Rising(double along)
{
  const double darkest = 0.26, lightest = 0.94, first_hue = 305, last_hue = 100;

  return (Colour){darkest + along * (lightest - darkest), 0.105, first_hue + along * (last_hue - first_hue)};
}

/* From blue through white to red, so that values of one size and either sign are equally dark */
static Colour Diverging(double along)
{
  const double size = fabs(2 * along - 1);

  return (Colour){0.97 - 0.55 * size, 0.15 * sin(0.6 * PETSC_PI * size), along < 0.5 ? 258 : 27};
}

/* A tilted circle: once round the hues, and lightest at the yellow in its middle */
static Colour Cyclic(double along)
{
  return (Colour){0.68 - 0.18 * cos(2 * PETSC_PI * along), 0.115, 280 + 360 * along};
}

void RDColourMap(RDColours map, unsigned char colour[RD_COLOURS][3])
{
  static Colour (*const path[])(double) = {Rising, Diverging, Cyclic};

  for (int i = 0; i < RD_COLOURS; i++) {
    const Colour c   = path[map](i / (RD_COLOURS - 1.0));
    const double hue = c.hue * PETSC_PI / 180, a = c.chroma * cos(hue), b = c.chroma * sin(hue);
    const double l = pow(c.lightness + 0.3963377774 * a + 0.2158037573 * b, 3);
    const double m = pow(c.lightness - 0.1055613458 * a - 0.0638541728 * b, 3);
    const double s = pow(c.lightness - 0.0894841775 * a - 1.2914855480 * b, 3);

    colour[i][0] = EncodeSRGB(4.0767416621 * l - 3.3077115913 * m + 0.2309699292 * s);
    colour[i][1] = EncodeSRGB(-1.2684380046 * l + 2.6097574011 * m - 0.3413193965 * s);
    colour[i][2] = EncodeSRGB(-0.0041960863 * l - 0.7034186147 * m + 1.7076147010 * s);
  }
}
