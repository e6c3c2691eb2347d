/* What rdsolve knows of options by their names. PETSc has no list of its options: it only notes which were read. */
#include "rd/settings/request.h"
#include <errno.h>
#include <strings.h>
#include "base/nearest.h"

/* clang-format off */
static const char *const families[] = {
  "rd_", "ts_", "snes_", "ksp_", "pc_", "da_", "dm_", "mat_", "vec_", "pdhg_", "eps_", "sub_", "npc_", "mg_",
  "fieldsplit_", "log_", "malloc_", "memory_", "options_", "prefix_", "dll_", "viewer_", "draw_", "on_error_",
  "matptap_", "matmatmult_", "sf_", NULL};
static const char *const loners[] = {"help", "version", "info", "fp_trap", "skip_petscrc", "start_in_debugger", NULL};

/* The prefixes of inner solvers, which read their options only when they first run. */
static const char *const inner[] = {"sub_", "npc_", "pdhg_", "mg_levels_", "mg_coarse_", NULL};

static const char *const read_last[] = {
  "citations", "get_total_flops", "log", "log_all", "log_summary", "log_view", "malloc_debug", "malloc_dump",
  "malloc_info", "malloc_test", "malloc_view", "memory_view", "mpidump", "no_signal_handler", "nox", "nox_warning",
  "objects_dump", "options_left", "options_view", NULL};

/* The options worth suggesting, the likelier first. */
static const char *const common[] = {
  "ts_monitor", "ts_view", "ts_rtol", "ts_atol", "ts_adapt_type",
  "ts_adapt_monitor", "ts_adapt_dt_max", "ts_adapt_dt_min", "ts_adapt_iterations_shrink_above",
  "ts_adapt_iterations_grow_below", "ts_adapt_iterations_factor", "ts_bdf_order", "ts_arkimex_type", "ts_theta_theta",
  "ts_max_snes_failures", "ts_max_reject", "ts_exact_final_time",
  "da_processors_x", "da_processors_y", "da_processors_z",
  "snes_type", "snes_rtol", "snes_stol", "snes_max_it", "snes_monitor", "snes_view",
  "snes_converged_reason", "snes_linesearch_type", "snes_lag_jacobian", "snes_lag_preconditioner", "snes_pdhg_tuning",
  "snes_pdhg_tau_u", "snes_pdhg_tau_p", "snes_pdhg_omega", "snes_pdhg_damping", "snes_pdhg_monitor_spectrum",
  "ksp_type", "ksp_rtol", "ksp_atol", "ksp_max_it", "ksp_monitor", "ksp_view", "ksp_converged_reason",
  "ksp_gmres_restart", "pc_type", "pc_sor_omega", "pc_factor_levels", "eps_type", "eps_tol", "eps_monitor",
  "log_view", "malloc_dump", "malloc_debug", "memory_view", "options_file", "options_left", "options_view",
  "dll_append", "help", "version", "info", NULL};

/* Real options that look like near misses of the common ones. */
static const char *const rare[] = {
  "ao_view", "cones_view", "da_view", "dm_view", "eps_converged_reason", "eps_max_it", "eps_view", "is_view",
  "pc_view", "pf_type", "rg_view", "sf_type", "sf_view", "snes_trtol", "st_type", "st_view", NULL};

/* clang-format on */

bool NameHasFamily(const char name[])
{
  return TextStartOf(name, families) || TextIsOneOf(name, loners);
}

bool NameTakesPath(const char name[])
{
  return RDOptionIs(name, RD_OPTION_PATH) || !strcasecmp(name, "options_file") ||
         !strcasecmp(name, "options_file_yaml");
}

bool NameIsReadLast(const char name[])
{
  return TextIsOneOf(name, read_last);
}

static bool IsSlipFrom(const char name[], const char option[])
{
  return NameDistance(name, option) <= (strlen(option) < 8 ? 1 : 2);
}

static bool LacksPrefixOf(const char name[], const char option[])
{
  const char *underscore = strchr(option, '_');

  return underscore && !strcasecmp(name, underscore + 1);
}

/* The option of the run, or common one of PETSc, that is a slip or two away or has a prefix which was left out. */
static const char *NearMiss(const char name[], char own[], size_t size)
{
  static const char *const prefixes[] = {"rd_", "ts_", "da_", "snes_", NULL};
  const char              *nearest    = NameNearest(name, PETSC_STATIC_ARRAY_LENGTH(common) - 1, common);

  if (NameDistance(name, RDOptionNearest(name, own, size)) <= NameDistance(name, nearest)) nearest = own;
  if (IsSlipFrom(name, nearest)) return nearest;
  for (const char *const *prefix = prefixes; *prefix; prefix++) {
    (void)snprintf(own, size, "%s%s", *prefix, name);
    if (RDOptionFind(own)) return own;
  }
  for (const char *const *option = common; *option; option++)
    if (LacksPrefixOf(name, *option)) return *option;
  return NULL;
}

bool NameIsMisspelled(const char name[], char meant[], size_t size)
{
  const char *prefix = TextStartOf(name, inner), *rest = name + (prefix ? strlen(prefix) : 0), *nearest;
  char        own[OPTIONS_MAX_NAME + 8];

  if (RDOptionFind(rest) || TextIsOneOf(rest, common) || TextIsOneOf(rest, rare) || NameIsReadLast(rest)) return false;
  nearest = NearMiss(rest, own, sizeof(own));
  if (nearest) (void)snprintf(meant, size, "%s%s", prefix ? prefix : "", nearest);
  return nearest;
}

bool NameIsStrange(const char name[])
{
  char meant[2 * OPTIONS_MAX_NAME];

  return !NameHasFamily(name) && !TextIsOneOf(name, rare) && !NameIsReadLast(name) &&
         !NameIsMisspelled(name, meant, sizeof(meant));
}

/* Whether a text is `n` numbers with commas between them. */
static bool IsNumbers(const char text[], int n)
{
  char *end;

  if (isnan(TextToNumber(text, &end)) || end == text) return false;
  return n > 1 ? *end == ',' && IsNumbers(end + 1, n - 1) : !*end;
}

static bool IsInteger(const char text[])
{
  char *end;

  errno                 = 0;
  const long long value = strtoll(text, &end, 10);
  return end > text && !*end && !errno && value >= PETSC_MIN_INT && value <= PETSC_MAX_INT;
}

static bool EndsWithOneOf(const char name[], const char *const ends[])
{
  while (*ends && !TextEndsWith(name, *ends)) ends++;
  return *ends;
}

/* PETSc refuses any other malformed number when it reads it. */
bool NameAcceptsValue(const char name[], const char value[], Complaint *complaint)
{
  static const char *const words[]    = {"default", "decide", "petsc_default", "petsc_decide", "unlimited", NULL};
  static const char *const reals[]    = {"_rtol",  "_atol",  "_stol",    "_tol",    "_divtol", "_omega",
                                         "_tau_u", "_tau_p", "_damping", "_dt_max", "_dt_min", NULL};
  static const char *const integers[] = {"_max_it",        "_max_funcs", "_max_reject", "_failures",
                                         "_gmres_restart", "_bdf_order", NULL};

  if (RDOptionIsOwn(name) || TextIsOneOf(value, words)) return true;
  if (EndsWithOneOf(name, reals) && !IsNumbers(value, 1))
    return Complain(complaint, "-%s needs a plain number with a decimal point, such as 0.5 or 5e-3, not \"%.80s\"",
                    name, value);
  if (EndsWithOneOf(name, integers) && !IsInteger(value))
    return Complain(complaint, "-%s needs a whole number in digits, at most %" PetscInt_FMT ", not \"%.80s\"", name,
                    (PetscInt)PETSC_MAX_INT, value);
  if (TextEndsWith(name, "ts_adapt_clip") && !IsNumbers(value, 2))
    return Complain(complaint, "-%s needs two plain numbers with decimal points, such as 0.1,10, not \"%.80s\"", name,
                    value);
  if (TextEndsWith(name, "_type") && !*value) return Complain(complaint, "-%s needs the name of a type", name);
  return true;
}
