/* The settings of a run as text, in the order given. Names have no dash or prefix ("rd_param_a") and ignore case. */
#pragma once

#include "base/compat.h"

typedef struct {
  char *name;  /* as first spelled */
  char *value; /* "" for a switch */
} RDSetting;

typedef struct {
  PetscInt   n, capacity;
  RDSetting *entry;
} RDSettings;

PETSC_INTERN PetscErrorCode RDSettingsSet(RDSettings *settings, const char name[], const char value[]);
PETSC_INTERN PetscErrorCode RDSettingsRemove(RDSettings *settings, const char name[]);
PETSC_INTERN PetscErrorCode RDSettingsClear(RDSettings *settings);

/* The value of `name` followed by `suffix` ("rd_initial_", "u"); NULL if it is not set. */
PETSC_INTERN const char *RDSettingsGet(const RDSettings *settings, const char name[], const char suffix[]);

/* What follows `family` in the entry's name ("a" for "rd_param_"); NULL if it is of another family. */
PETSC_INTERN const char *RDSettingSuffix(const RDSetting *setting, const char family[]);
