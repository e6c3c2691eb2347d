/* Evaluates the nodes of a lowered graph on the grid, tile by tile.

   An engine holds several programs, each with its own roots. They share what they store, and keep it for as long as
   it is valid. The first program should be the one that usually runs first at a new state. */
#pragma once

#include "rd/formula/scope.h"
#include "rd/grid/multiplier.h"
#include "rd/system/system.h"

enum { RD_MAX_PROGRAMS = 8 };

/* A model's random numbers are the same in all its formulas, and not those of any field's initial condition. */
enum { RD_MODEL_STREAM = 16 };

static inline PetscInt RDFieldStream(PetscInt field)
{
  return field + (field >= RD_MODEL_STREAM);
}

typedef struct _n_RDEngine *RDEngine;

/* Takes the values of a program's roots at n points from `first`. */
typedef void RDConsumerFn(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx);

/* `stream` tells this engine's random numbers from those of others. The scope and the graph outlive the engine, which
   must be destroyed even if this fails. */
PETSC_INTERN PetscErrorCode RDEngineCreate(RDGrid grid, RDScope scope, const RDGraph *graph, PetscInt stream,
                                           PetscInt programs, const RDRoots roots[], RDEngine *engine);
PETSC_INTERN PetscErrorCode RDEngineDestroy(RDEngine *engine);

/* Collective. A program of the direction reads the state's `u` only within the tile at hand while it feeds `consume`,
   which so many threads call at once: 1, or the grid's. */
PETSC_INTERN PetscErrorCode RDEngineRunShared(RDEngine engine, PetscInt program, const RDState *state,
                                              const PetscScalar direction[], int consumers, RDConsumerFn *consume,
                                              void *ctx);

/* With the tiles in order */
static inline PetscErrorCode RDEngineRun(RDEngine engine, PetscInt program, const RDState *state,
                                         const PetscScalar direction[], RDConsumerFn *consume, void *ctx)
{
  return RDEngineRunShared(engine, program, state, direction, 1, consume, ctx);
}

/* From the `axis` of a multiplier */
static inline RDSymbolPart RDPartOfSymbol(int flags)
{
  return flags & RD_ODD_PART ? RD_ODD_SYMBOL : flags & RD_EVEN_PART ? RD_EVEN_SYMBOL : RD_WHOLE_SYMBOL;
}

/* The boundaries of an RD_OP_STENCIL whose mask is `odd` */
PETSC_INTERN RDBoundaries RDMirrorBoundaries(const struct _n_RDGrid *grid, int odd);
