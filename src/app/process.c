/* The process and its surroundings: standard streams, the start of MPI, and signals. */
#include "app/app.h"
#include <fcntl.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

static RD volatile running;
static volatile sig_atomic_t caught;
static bool                  hangup_ignored; /* as under nohup */

/* Were a standard stream closed, a result file would get its number and all that is printed. */
static void FillStandardStreams(void)
{
  int descriptor;

  do descriptor = open("/dev/null", O_RDWR);
  while (descriptor >= 0 && descriptor <= STDERR_FILENO);
  if (descriptor >= 0) close(descriptor);
}

/* On its own, a program of Open MPI starts a daemon and probes for networks, which is three quarters of its start. */
static void HastenLoneStart(void)
{
  static const char *const launched[] = {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD", "SLURM_STEP_ID"};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(launched); i++)
    if (getenv(launched[i])) return;
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  /* Lone processes would have one session folder, and remove it from each other. */
  setenv("OMPI_MCA_orte_create_session_dirs", "0", 0);
  setenv("OMPI_MCA_pml", "ob1", 0);
  setenv("OMPI_MCA_btl", "self", 0);
  setenv("HWLOC_COMPONENTS", "-linuxio,-pci,-opencl,-gl", 0); /* a search for devices is a fifth of what is left */
}

void ProcessPrepare(void)
{
  struct sigaction hangup;

  FillStandardStreams();
  HastenLoneStart();
  hangup_ignored = !sigaction(SIGHUP, NULL, &hangup) && hangup.sa_handler == SIG_IGN;
  ProcessCatchSignals(NULL);
}

/* Signals often come in pairs, to a process and to its group, so only a later Ctrl-C means "at once". */
static void Interrupt(int number)
{
  static volatile time_t first;

  if (caught && number == SIGINT && time(NULL) > first + 1) _exit(EXIT_SIGNAL + SIGINT);
  if (caught) return;
  first  = time(NULL);
  caught = number;
  RDInterrupt(running);
}

static void Handle(int number, void (*handler)(int))
{
  struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};

  sigfillset(&action.sa_mask);
  sigaction(number, &action, NULL);
}

void ProcessCatchSignals(RD rd)
{
  void (*const handler)(int) = rd ? Interrupt : caught ? SIG_IGN : SIG_DFL;

  if (rd) running = rd;
  Handle(SIGINT, handler);
  Handle(SIGTERM, handler);
  Handle(SIGUSR1, handler);
  Handle(SIGHUP, hangup_ignored ? SIG_IGN : handler);
  /* A reader that has gone, or a limit on file sizes, then makes a write fail and does not end the run unsaved. */
  Handle(SIGPIPE, SIG_IGN);
  Handle(SIGXFSZ, SIG_IGN);
}

PetscErrorCode ProcessCaughtSignal(int *number)
{
  PetscFunctionBegin;
  *number = caught;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, number, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void PrintShellWord(const char word[], FILE *file)
{
  static const char safe[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+./,:@";
  const char *const quote  = word[strspn(word, safe)] ? "'" : "";

  (void)fputs(quote, file);
  for (const char *at = word; *at; at++) (void)(*at == '\'' ? fputs("'\\''", file) : fputc(*at, file));
  (void)fputs(quote, file);
}

void ProcessPrintResume(const char program[], const char folder[], PetscBool fit)
{
  char  *command = NULL;
  size_t size;
  FILE  *text = open_memstream(&command, &size);
  int    ranks;

  if (!text) return;
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (ranks > 1) (void)fprintf(text, "mpiexec -n %d ", ranks);
  PrintShellWord(program, text);
  (void)fprintf(text, " %s%s", fit ? "" : "-rd_resume ", *folder == '-' ? "./" : "");
  PrintShellWord(folder, text);
  if (fit) (void)fputs("/run.opts", text);
  if (!fclose(text)) Tell("interrupted. To go on, run\n  %s", command);
  free(command);
}
