#include "rd/settings/settings.h"
#include "rd/settings/table.h"
#include <strings.h>

const char *RDSettingSuffix(const RDSetting *setting, const char family[])
{
  const size_t length = strlen(family);

  return strncasecmp(setting->name, family, length) ? NULL : setting->name + length;
}

static RDSetting *Find(const RDSettings *settings, const char name[], const char suffix[])
{
  const size_t length = strlen(name);

  for (RDSetting *setting = settings->entry; setting < settings->entry + settings->n; setting++)
    if (!strncasecmp(setting->name, name, length) && !strcasecmp(setting->name + length, suffix)) return setting;
  return NULL;
}

const char *RDSettingsGet(const RDSettings *settings, const char name[], const char suffix[])
{
  const RDSetting *setting = Find(settings, name, suffix);

  return setting ? setting->value : NULL;
}

PetscErrorCode RDSettingsSet(RDSettings *settings, const char name[], const char value[])
{
  RDSetting *setting = Find(settings, RDOptionKeptName(name), "");
  char      *copy;

  PetscFunctionBegin;
  PetscCall(PetscStrallocpy(value ? value : "", &copy));
  if (!setting) {
    if (settings->n == settings->capacity) {
      settings->capacity = 2 * settings->capacity + 32;
      PetscCall(PetscRealloc(settings->capacity * sizeof(RDSetting), &settings->entry));
    }
    setting        = &settings->entry[settings->n++];
    setting->value = NULL;
    PetscCall(PetscStrallocpy(RDOptionKeptName(name), &setting->name));
  }
  PetscCall(PetscFree(setting->value));
  setting->value = copy;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSettingsRemove(RDSettings *settings, const char name[])
{
  RDSetting *setting = Find(settings, name, "");

  PetscFunctionBegin;
  if (!setting) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree(setting->name));
  PetscCall(PetscFree(setting->value));
  settings->n--;
  PetscCall(PetscArraymove(setting, setting + 1, settings->entry + settings->n - setting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSettingsClear(RDSettings *settings)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < settings->n; i++) {
    PetscCall(PetscFree(settings->entry[i].name));
    PetscCall(PetscFree(settings->entry[i].value));
  }
  PetscCall(PetscFree(settings->entry));
  settings->n = settings->capacity = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
