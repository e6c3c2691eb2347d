/* The built-in models. Each is one file, written against rdsolve.h alone, and one line here. */
#pragma once

#include <rdsolve.h>

#define RD_MODELS(MODEL)                                                                                               \
  MODEL("allen-cahn", AllenCahn)                                                                                       \
  MODEL("cahn-hilliard", CahnHilliard)                                                                                 \
  MODEL("sixth-order", SixthOrder)                                                                                     \
  MODEL("schnakenberg", Schnakenberg)                                                                                  \
  MODEL("wolf-deer", WolfDeer)                                                                                         \
  MODEL("gray-scott", GrayScott)

#define RD_DECLARE_MODEL(name, function) PETSC_INTERN PetscErrorCode RDModelCreate_##function(RD rd);
RD_MODELS(RD_DECLARE_MODEL)
