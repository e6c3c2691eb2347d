#include "rd/results/derivatives.h"
#include "rd/results/fit.h"
#include "rd/results/store.h"

static const RDDerivative *Nth(const RDDerivatives *found, PetscInt i)
{
  return i < found->parts ? &found->part[i] : &found->sensitivity[i - found->parts];
}

/* A gradient is named for its variable, and a sensitivity is sensitivity/OF/BY. */
PetscErrorCode RDDerivativesWrite(RDOutput output)
{
  const RDDerivatives *found  = &output->record->derivatives;
  const RDGrid         grid   = output->grid;
  PetscInt             arrays = 0;
  PetscReal           *block;
  RDStore              store;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < found->parts + found->sensitivities; i++) arrays += Nth(found, i)->array;
  if (!arrays) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(grid->points, &block));
  RDStoreBegin(output, RD_GRADIENT_NAME, &store);
  PetscCall(RDStoreReserve(&store, arrays, 1)); /* the room of one more array is that of a group */
  for (PetscInt i = 0; i < found->parts + found->sensitivities; i++) {
    const RDDerivative *own = Nth(found, i);

    if (!own->array) continue;
    for (PetscInt p = 0; p < grid->points; p++)
      block[p] = own->of && grid->inside && grid->inside[p] == 0 ? NAN : own->value[p];
    RDStorePoints(&store, own->of ? RDPathOf("sensitivity/%s/%s", own->of, own->by).text : own->by, block);
  }
  PetscCall(RDStoreCommit(&store, PETSC_FALSE));
  PetscCall(PetscFree(block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static json_t *Member(json_t *object, const char key[])
{
  if (!json_object_get(object, key)) json_object_set_new(object, key, json_object());
  return json_object_get(object, key);
}

void RDJSONAddDerivatives(RDOutput output, json_t *summary)
{
  const RDDerivatives *found = &output->record->derivatives;

  RDJSONAddFit(output, summary);
  if (found->has_objective) json_object_set_new(summary, "objective", RDJSONNumber(found->objective));
  for (PetscInt i = 0; i < found->parts + found->sensitivities; i++) {
    const RDDerivative *own  = Nth(found, i);
    json_t             *list = Member(summary, own->of ? "sensitivity" : "gradient");

    if (!own->array) json_object_set_new(own->of ? Member(list, own->of) : list, own->by, RDJSONNumber(own->value[0]));
  }
  if (found->parts + found->sensitivities)
    json_object_set_new(summary, "derivative_cost",
                        json_pack("{sI sI sI so}", "tangent_iterations", (json_int_t)found->iterations,
                                  "adjoint_iterations", (json_int_t)found->adjoint_iterations, "repeated_steps",
                                  (json_int_t)found->repeated_steps, "adjoint_seconds", RDJSONNumber(found->seconds)));
}
