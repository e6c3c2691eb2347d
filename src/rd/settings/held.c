#include "rd/settings/held.h"
#include <strings.h>

PetscErrorCode RDHeldAdd(RDHeld *list, const char option[], int rank, const PetscInt shape[],
                         const PetscScalar values[])
{
  struct _n_RDHeld held = {.rank = rank, .size = 1};
  RDHeld           head;

  PetscFunctionBegin;
  for (int a = 0; a < rank; a++) {
    held.extent[a] = (size_t)shape[a];
    held.size *= held.extent[a];
  }
  PetscCall(PetscMalloc1(held.size, &held.values));
  PetscCall(PetscArraycpy(held.values, values, held.size));
  PetscCall(PetscStrallocpy(option, &held.option));
  PetscCall(PetscNew(&head));
  PetscCall(RDHeldRemove(list, option));
  held.next = *list;
  *head     = held;
  *list     = head;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDHeldRemove(RDHeld *list, const char option[])
{
  PetscFunctionBegin;
  while (*list) {
    RDHeld held = *list;

    if (option && strcasecmp(held->option, option) != 0) {
      list = &held->next;
      continue;
    }
    *list = held->next;
    PetscCall(PetscFree(held->option));
    PetscCall(PetscFree(held->values));
    PetscCall(PetscFree(held));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDHeld RDHeldFind(RDHeld list, const char option[], const char path[])
{
  if (strcmp(path, RD_HELD_MARK) != 0) return NULL;
  while (list && strcasecmp(list->option, option + (*option == '-')) != 0) list = list->next;
  return list;
}
