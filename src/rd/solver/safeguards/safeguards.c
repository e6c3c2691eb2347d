#include "rd/solver/safeguards/safeguards.h"
#include "base/text.h"

static const char OPTION[] = "rd_safeguard_";

static const RDSafeguardType *const types[] = {
#define RD_SAFEGUARD(Name) &RDSafeguard##Name,
#include "rd/solver/safeguards/list.h"
#undef RD_SAFEGUARD
};

/* The next safeguard from `next` on that is needed, or NULL */
static RDSafeguard Needed(RDSafeguards *safeguards, RDSafeguard next)
{
  while (next < safeguards->all + RD_SAFEGUARDS && !next->needed) next++;
  return next < safeguards->all + RD_SAFEGUARDS ? next : NULL;
}

#define FOR_EACH(s, safeguards) /* NOLINTNEXTLINE(bugprone-macro-parentheses) */                                       \
  for (RDSafeguard s = Needed(safeguards, (safeguards)->all); s; s = Needed(safeguards, s + 1))

PetscErrorCode RDSafeguardsCreate(RDSafeguards *safeguards, RDOptions *options)
{
  static const char *const positions[]              = {"on", "off", NULL};
  const char              *names[RD_SAFEGUARDS + 1] = {NULL};

  PetscFunctionBegin;
  for (int i = 0; i < RD_SAFEGUARDS; i++) {
    safeguards->all[i] = (struct _n_RDSafeguard){.type = types[i], .run = &safeguards->run};
    names[i]           = types[i]->name;
  }
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *option = options->settings.entry[i].name;
    PetscInt    which = 0, off = 0;

    if (!TextStartsWith(option, OPTION)) continue;
    PetscCall(RDParseChoice(options, "rd_safeguard_NAME", option + strlen(OPTION), names, &which));
    PetscCall(RDOptionChoice(options, option, positions, &off));
    safeguards->all[which].off = (PetscBool)off;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsSetUp(RDSafeguards *safeguards)
{
  RDWatchedRun *run = &safeguards->run;

  PetscFunctionBegin;
  PetscCall(RDSafeguardsReset(safeguards));
  PetscCall(RDEventsCreate(run->system, run->plan->init_time, run->end, &run->events));
  PetscCall(RDHazardsCreate(run->system, run->plan->init_time, run->end, &run->hazards));
  for (RDSafeguard s = safeguards->all; s < safeguards->all + RD_SAFEGUARDS; s++) {
    if (s->off) continue;
    if (s->type->size) PetscCall(PetscCalloc(s->type->size, &s->data));
    PetscCall(s->type->setup(s, &s->needed));
  }
  safeguards->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsReset(RDSafeguards *safeguards)
{
  PetscFunctionBegin;
  for (RDSafeguard s = safeguards->all; s < safeguards->all + RD_SAFEGUARDS; s++) {
    if (s->data && s->type->reset) PetscCall(s->type->reset(s));
    PetscCall(PetscFree(s->data));
    s->needed = PETSC_FALSE;
    s->acts   = 0;
  }
  PetscCall(RDEventsDestroy(&safeguards->run.events));
  PetscCall(RDHazardsDestroy(&safeguards->run.hazards));
  safeguards->run.halt[0]     = 0;
  safeguards->run.false_roots = 0;
  safeguards->objection       = NULL;
  safeguards->ready           = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsDestroy(RDSafeguards *safeguards)
{
  PetscFunctionBegin;
  PetscCall(RDSafeguardsReset(safeguards));
  for (int i = 0; i < RD_SAFEGUARD_WORK; i++) PetscCall(VecDestroy(&safeguards->run.work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsView(RDSafeguards *safeguards, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "Safeguards:\n"));
  for (RDSafeguard s = safeguards->all; s < safeguards->all + RD_SAFEGUARDS; s++) {
    char state[64];

    PetscCall(PetscSNPrintf(state, sizeof(state), "%" PetscInt64_FMT " acts", s->acts));
    PetscCall(PetscViewerASCIIPrintf(viewer, "  %s (%s): %s\n", s->type->name,
                                     s->off               ? "off"
                                     : !safeguards->ready ? "on"
                                     : s->needed          ? state
                                                          : "not needed",
                                     s->type->purpose));
    PetscCall(PetscViewerASCIIAddTab(viewer, 2));
    if (s->needed && s->type->view) PetscCall(s->type->view(s, viewer));
    PetscCall(PetscViewerASCIISubtractTab(viewer, 2));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardNeedWork(RDSafeguard safeguard, PetscInt n)
{
  RDWatchedRun *run = safeguard->run;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++)
    if (!run->work[i]) PetscCall(VecDuplicate(run->u, &run->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsBegin(RDSafeguards *safeguards, PetscReal dt)
{
  PetscFunctionBegin;
  FOR_EACH(s, safeguards)
  {
    if (s->type->begin) PetscCall(s->type->begin(s, dt));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsPropose(RDSafeguards *safeguards, PetscReal *dt)
{
  PetscFunctionBegin;
  FOR_EACH(s, safeguards)
  {
    const PetscReal before = *dt;

    if (s->type->propose && safeguards->run.unnamed) PetscCall(s->type->propose(s, dt));
    if (*dt != before) PetscCall(RDSafeguardAct(s, "changes the steps from %g to %g", before, *dt));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsLimit(RDSafeguards *safeguards, RDStepLimit *limit)
{
  PetscFunctionBegin;
  FOR_EACH(s, safeguards)
  {
    const RDStepLimit before = *limit;

    if (s->type->limit) PetscCall(s->type->limit(s, limit));
    if (limit->dt < before.dt) PetscCall(RDSafeguardAct(s, "shortens the step from %g to %g", before.dt, limit->dt));
    else if (limit->ceiling != before.ceiling) PetscCall(RDSafeguardAct(s, "keeps steps below %g", limit->ceiling));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsPrepare(RDSafeguards *safeguards, PetscReal dt)
{
  PetscFunctionBegin;
  safeguards->run.false_roots = 0;
  safeguards->objection       = NULL;
  FOR_EACH(s, safeguards)
  {
    if (s->type->prepare) PetscCall(s->type->prepare(s, dt));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsGuess(RDSafeguards *safeguards, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  safeguards->objection = NULL;
  FOR_EACH(s, safeguards)
  {
    if (s->type->guess) PetscCall(s->type->guess(s, t, u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSafeguardsCheck(RDSafeguards *safeguards, PetscReal t, Vec u, PetscBool *accept)
{
  PetscFunctionBegin;
  *accept = PETSC_TRUE;
  FOR_EACH(s, safeguards)
  {
    if (s->type->check) PetscCall(s->type->check(s, t, u, accept));
    if (*accept) continue;
    safeguards->objection = s->type->objection;
    safeguards->spurious += s->type->spurious;
    PetscFunctionReturn(RDSafeguardAct(s, "rejects the stage at %g: %s", t, s->type->objection));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrain(void *ctx, PetscReal t, Vec from, Vec to, PetscBool *moved)
{
  RDSafeguards *safeguards = ctx;

  PetscFunctionBegin;
  *moved = PETSC_FALSE;
  FOR_EACH(s, safeguards)
  {
    PetscBool held = PETSC_FALSE;

    if (s->type->restrain) PetscCall(s->type->restrain(s, t, from, to, &held));
    if (held) PetscCall(RDSafeguardAct(s, "holds back an iterate of the stage at %g", t));
    *moved = (PetscBool)(*moved || held);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differ(void *ctx, PetscReal t, Vec u0, Vec u1, PetscBool *differ)
{
  RDSafeguards *safeguards = ctx;

  PetscFunctionBegin;
  *differ = PETSC_FALSE;
  FOR_EACH(s, safeguards)
  {
    if (s->type->differ) PetscCall(s->type->differ(s, t, u0, u1, differ));
    if (*differ) PetscFunctionReturn(RDSafeguardAct(s, "asks for a new preconditioner for the stage at %g", t));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Admit(void *ctx, PetscReal t, PetscReal shift, Vec u, RDRoot *root)
{
  RDSafeguards *safeguards = ctx;

  PetscFunctionBegin;
  FOR_EACH(s, safeguards)
  {
    PetscBool accept = PETSC_TRUE;

    if (s->type->admit) PetscCall(s->type->admit(s, t, shift, u, &accept));
    if (accept) continue;
    safeguards->objection = s->type->objection;
    *root                 = safeguards->run.false_roots++ ? RD_ROOT_FALSE : RD_ROOT_RETRY;
    PetscFunctionReturn(RDSafeguardAct(s, "rejects the root at %g: %s", t, s->type->objection));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDNonlinearSafeguards RDSafeguardsOfSolves(RDSafeguards *safeguards)
{
  RDNonlinearSafeguards methods = {.ctx = safeguards};

  FOR_EACH(s, safeguards)
  {
    if (s->type->restrain) methods.restrain = Restrain;
    if (s->type->differ) methods.differ = Differ;
    if (s->type->admit) methods.admit = Admit;
  }
  return methods;
}
