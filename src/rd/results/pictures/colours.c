/* A colour map from dark blue through green to yellow, made in Bjorn Ottosson's Oklab space (2020), in which distance
   is perceived difference. Lightness rises evenly, and the hue turns evenly at a constant chroma. The path is so a
   helix, and all of its steps have the same length. */
#include "rd/results/pictures/picture.h"

static unsigned char EncodeSRGB(double linear)
{
  const double c = PetscClipInterval(linear, 0, 1);

  return (unsigned char)lround(255 * (c <= 0.0031308 ? 12.92 * c : 1.055 * pow(c, 1 / 2.4) - 0.055));
}

void RDColourMap(unsigned char colour[RD_COLOURS][3])
{
  const double darkest = 0.26, lightest = 0.94, chroma = 0.105, first_hue = 305, last_hue = 100;

  for (int i = 0; i < RD_COLOURS; i++) {
    const double along = i / (RD_COLOURS - 1.0), hue = (first_hue + along * (last_hue - first_hue)) * PETSC_PI / 180;
    const double lightness = darkest + along * (lightest - darkest), a = chroma * cos(hue), b = chroma * sin(hue);
    const double l = pow(lightness + 0.3963377774 * a + 0.2158037573 * b, 3);
    const double m = pow(lightness - 0.1055613458 * a - 0.0638541728 * b, 3);
    const double s = pow(lightness - 0.0894841775 * a - 1.2914855480 * b, 3);

    colour[i][0] = EncodeSRGB(4.0767416621 * l - 3.3077115913 * m + 0.2309699292 * s);
    colour[i][1] = EncodeSRGB(-1.2684380046 * l + 2.6097574011 * m - 0.3413193965 * s);
    colour[i][2] = EncodeSRGB(-0.0041960863 * l - 0.7034186147 * m + 1.7076147010 * s);
  }
}
