/* The run from start to end, with its result files. */
#include "rd/rdimpl.h"

RDAudience RDGetAudience(RD rd)
{
  RDAudience audience = rd->audience;

  audience.console = (PetscBool)(rd->warnings.speaks && !rd->plan->quiet);
  return audience;
}

PetscErrorCode RDRunToEnd(RD rd)
{
  PetscFunctionBegin;
  PetscCheck(
    !rd->solved, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
    "An RD runs once: go on with -rd_resume in another, or set its initial condition from this one's solution");
  rd->solved = PETSC_TRUE;

  const PetscBool resumed = (PetscBool)(rd->resumed.states > 0), shown = (PetscBool)(rd->verbose && !rd->plan->quiet);

  if (rd->initial_condition && !resumed)
    PetscCall(VecCopy(rd->solution, rd->initial_condition)); /* the program may have set it */
  PetscCall(RDStepperBegin(rd->stepper, &rd->resumed));
  PetscCall(RDOutputOpen(rd->output));
  if (shown) PetscCall(RDViewHeadline(rd, PETSC_VIEWER_STDOUT_(rd->grid->comm)));
  PetscCall(
    RDProgressWatch(RDStepperGetTS(rd->stepper), &rd->record, rd->plan, RDGetAudience(rd), PETSC_TRUE, &rd->progress));
  rd->writer = (RDWriter){.output             = rd->output,
                          .stepper            = rd->stepper,
                          .record             = &rd->record,
                          .checkpoint_seconds = rd->plan->checkpoint_seconds};
  PetscCall(RDWriterBegin(&rd->writer, resumed));
  rd->transcript = (RDTranscript){.system = &rd->system, .solution = rd->solution, .record = &rd->record};
  if (rd->keeps) PetscCall(RDTranscriptBegin(&rd->transcript, RDStepperGetTS(rd->stepper)));
  PetscCall(RDStepperSolve(rd->stepper, &rd->interrupt, PETSC_MAX_REAL));
  PetscCall(RDWriterEnd(&rd->writer));
  if (rd->keeps) PetscCall(RDTranscriptSnapshot(&rd->transcript));
  if (rd->plan->verify) PetscCall(RDVerify(rd));
  if (rd->plan->compare) PetscCall(RDCompare(rd));
  PetscCall(RDWriterClose(&rd->writer));
  PetscCall(RDWisdomSave(rd)); /* only now, as a preconditioner plans its transforms when it is first needed */
  if (rd->verbose) PetscCall(RDViewResult(rd, PETSC_VIEWER_STDOUT_(rd->grid->comm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
