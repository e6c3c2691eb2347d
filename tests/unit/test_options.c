/* The reading of options files and command lines. */
#include "harness.h"
#include <ftw.h>
#include <sys/stat.h>
#include <uchar.h>
#include <unistd.h>
#include "rd/settings/request.h"

#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

static Complaint complaint;
static char      folder[PATH_MAX], start[PATH_MAX];

/* The list as "name=value|...", or the complaint. Clears the list. */
static const char *Outcome(bool ok, OptionList *list)
{
  static char text[4096];
  int         length = 0;

  text[0] = 0;
  for (int i = 0; ok && i < list->n; i++)
    length += snprintf(text + length, sizeof(text) - length, "%s%s=%s", i ? "|" : "", list->entry[i].name,
                       list->entry[i].value);
  OptionsClear(list);
  return ok ? text : complaint.text;
}

static const char *FromBytes(const void *bytes, size_t size)
{
  OptionList list = {0};
  char      *text = TextDecode(bytes, size, &complaint);
  const bool ok   = text && OptionsParseText(text, &list, &complaint);

  free(text);
  return Outcome(ok, &list);
}

static const char *FromText(const char text[])
{
  return FromBytes(text, strlen(text));
}

static const char *FromCommand(const char *const words[])
{
  Request request;
  int     n = 0;

  while (words[n]) n++;
  return Outcome(RequestRead(n, words, "cases", &request, &complaint), &request.options);
}

static void AssertHas(const char text[], const char part[])
{
  if (!strstr(text, part)) FAIL("\"%s\" lacks \"%s\"", text, part);
}

static void Write(const char path[], const char text[])
{
  FILE *file = fopen(path, "w");

  if (!file || fputs(text, file) < 0 || fclose(file)) FAIL("cannot write %s", path);
}

static int EnterFolder(void **state PETSC_UNUSED)
{
  const char *temporary = getenv("TMPDIR");
  char        pattern[PATH_MAX];

  (void)snprintf(pattern, sizeof(pattern), "%s/rdsolve-XXXXXX", temporary ? temporary : "/tmp");
  return !getcwd(start, sizeof(start)) || !mkdtemp(pattern) || chdir(pattern) || !getcwd(folder, sizeof(folder)) ||
         mkdir("cases", 0700) || mkdir("sub", 0700);
}

static int Remove(const char *path, const struct stat *file PETSC_UNUSED, int kind PETSC_UNUSED,
                  struct FTW *place PETSC_UNUSED)
{
  return remove(path);
}

static int LeaveFolder(void **state PETSC_UNUSED)
{
  return chdir(start) || nftw(folder, Remove, 8, FTW_DEPTH | FTW_PHYS);
}

TEST(lines_give_names_and_values)
{
  static const char *const table[][2] = {
    {"", ""},
    {"\t-ts_dt\t0.5\t# a comment\r\n\r\n-rd_quiet\r-rd_dim 1", "ts_dt=0.5|rd_quiet=|rd_dim=1"},
    {"Allen-Cahn, second try\n-rd_dim 1", "rd_dim=1"},
    {"-rd_equation_u -u+1\n-rd_domain -pi,pi\n-rd_let_f -u", "rd_equation_u=-u+1|rd_domain=-pi,pi|rd_let_f=-u"},
    {"-rd_equation_u lap(u) -u -k_1 - 2  ", "rd_equation_u=lap(u) -u -k_1 - 2"},
    {"-da_grid_x 8 -da_grid_y 4 -rd_quiet -info", "da_grid_x=8|da_grid_y=4|rd_quiet=|info="},
    {"-rd_let_f a + \\ # first\n    -b\\\n  *c\n-rd_dim 1", "rd_let_f=a + -b *c|rd_dim=1"},
    {"-rd_let_f \"a + \\\n    b\" \\\n -rd_dim 1", "rd_let_f=a + b|rd_dim=1"},
    {"-rd_let_f a\n-my_flag 3\n-rd_let_g b\n-nox", "rd_let_f=a|my_flag=3|rd_let_g=b|nox="},
    {"-ts_dt=0.5\n--rd_dim = 1", "ts_dt=0.5|rd_dim=1"},
    {"–rd_let_f\u00a0“−2×u\u200b”\n-rd_let_g ‘u # v’", "rd_let_f=-2*u|rd_let_g=u # v"},
    {"-rd_initial_file my café – “1”.npy\n-rd_data_a \"“a” #1\"", "rd_initial_file=my café – “1”.npy|rd_data_a=“a” #1"},
    {"-rd_case \" a\\\"b\\\\c\\d\n-e \\\\\"\n-rd_quiet \"\"", "rd_case= a\"b\\c\\d\n-e \\|rd_quiet="},
    {"-rd_data_a caf\xe9.npy # 20 \xb0\n-rd_param_a 1\u2028-rd_dim 1\x1a",
     "rd_data_a=caf\xe9.npy|rd_param_a=1|rd_dim=1"},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(table); i++) assert_string_equal(FromText(table[i][0]), table[i][1]);
}

TEST(malformed_lines_are_refused_with_their_number)
{
  static const char *const table[][2] = {
    {"rd_model allen-cahn", "line 1: \"rd_model allen-cahn\" is not an option"},
    {"- ts_dt 1", "line 1"},
    {"A title\nand more", "line 2"},
    {"-rd_let_f a\n\n  + b", "line 3: \"+ b\" is not an option"},
    {"-rd_let_f a\n  -u*b", "line 2"},
    {"-rd_let_f a\n  -u\n-rd_dim 1", "line 2: \"-u\" is no known option. If it is the rest of -rd_let_f"},
    {"-rd_let_f \"a\"\n # the sink\n\n -k_1 * u", "line 4"},
    {"-ts_max_time 2\n-t_0", "line 2"},
    {"\n-rd_let_f \"a\n-rd_dim 1", "line 2: the quote after -rd_let_f is never closed"},
    {"-rd_let_f \"a\" + b", "follows the closing quote"},
    {"-rd_let_f \"a\" -b", "follows the closing quote"},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(table); i++) AssertHas(FromText(table[i][0]), table[i][1]);

  char name[OPTIONS_MAX_NAME + 3] = "-";

  memset(name + 1, 'a', OPTIONS_MAX_NAME + 1);
  AssertHas(FromText(name), "longer than the limit of 200");
  AssertHas(FromBytes("-rd_dim 1\n\0\1", 12), "not plain text");
}

TEST(wide_encodings_are_read_in_the_order_that_their_mark_declares)
{
  char16_t narrow[] = u"\ufeff-rd_case é𝑢\r\n-ts_dt −1";
  char32_t wide[]   = U"\ufeff-rd_case é𝑢\r\n-ts_dt −1";

  for (int swapped = 0; swapped < 2; swapped++) {
    assert_string_equal(FromBytes(narrow, sizeof(narrow) - 2), "rd_case=é𝑢|ts_dt=-1");
    assert_string_equal(FromBytes(wide, sizeof(wide) - 4), "rd_case=é𝑢|ts_dt=-1");
    AssertHas(FromBytes(narrow + 1, sizeof(narrow) - 4), "UTF-16 without a byte-order mark");
    AssertHas(FromBytes(narrow, sizeof(narrow) - 3), "UTF-16 that is damaged or cut short");
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(narrow); i++) narrow[i] = __builtin_bswap16(narrow[i]);
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(wide); i++) wide[i] = __builtin_bswap32(wide[i]);
  }
  assert_string_equal(FromText("\xef\xbb\xbf-rd_dim 1"), "rd_dim=1");
}

TEST(arguments_give_names_and_values)
{
  assert_string_equal(
    FromCommand(WORDS("-rd_let_f", "-u", "-rd_let_g", "-h", "-rd_domain", "−pi,pi", "-rd_quiet", "-h")),
    "rd_let_f=-u|rd_let_g=-h|rd_domain=-pi,pi|rd_quiet=|h=");
  assert_string_equal(FromCommand(WORDS("-ts_dt", "1", "-ts_view", "--ts_dt=2", "-rd_let_f", "“u”")),
                      "ts_view=|ts_dt=2|rd_let_f=u");
  assert_string_equal(FromCommand(WORDS("-prefix_push", "sub_", "-pc_type", "lu", "-prefix_pop", "-pc_type", "asm")),
                      "sub_pc_type=lu|pc_type=asm");
  AssertHas(FromCommand(WORDS("-rd_let_f", "u", "+", "1")), "\"+\" after -rd_let_f u belongs to no option");
  AssertHas(FromCommand(WORDS("-rd_param_D", "1", "-rd_param_d", "2")),
            "-rd_param_D and -rd_param_d differ only in case");
  AssertHas(FromCommand(WORDS("-rd_let_f", "u", "-eps_r", "-rd_param_eps_r", "2")), "-eps_r stands as an option");
  assert_string_equal(FromCommand(WORDS("-ts_dt", "1", "-ts_time_step", "2")), "ts_dt=2");
  assert_string_equal(FromCommand(WORDS("-ts_time_step", "2", "-ts_dt", "1")), "ts_dt=1");
  AssertHas(FromCommand(WORDS("-prefix_pop")), "no -prefix_push");
}

TEST(values_that_petsc_would_misread_or_ignore_are_refused)
{
  static const char *const table[][2] = {
    {"-snes_rtol", "0,5"},        {"-sub_ksp_rtol", "1/200"}, {"-snes_max_it", "4294967297"},
    {"-ts_adapt_clip", "0,1,10"}, {"-ksp_rtol", ""},          {"-pc_type", ""}};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(table); i++)
    AssertHas(FromCommand(WORDS(table[i][0], table[i][1])), table[i][0]);
  assert_string_equal(
    FromCommand(WORDS("-snes_rtol", "1e-3", "-ts_max_snes_failures", "-1", "-ts_adapt_clip", "0.1,10")),
    "snes_rtol=1e-3|ts_max_snes_failures=-1|ts_adapt_clip=0.1,10");
}

TEST(flags_override_the_case_wherever_it_stands)
{
  Write("cases/disk.opts", "-rd_dim 1\n-ts_dt 1");
  assert_string_equal(FromCommand(WORDS("disk", "-ts_dt", "2")), "rd_dim=1|ts_dt=2");
  assert_string_equal(FromCommand(WORDS("-ts_dt", "2", "-ts_monitor", "options/disk.opts")),
                      "rd_dim=1|ts_dt=2|ts_monitor=");
  assert_string_equal(FromCommand(WORDS("-ts_dt", "2", "-options_file", "disk.opts")), "rd_dim=1|ts_dt=1");
  AssertHas(FromCommand(WORDS("dsik")), "The nearest case is disk");
  AssertHas(FromCommand(WORDS("sub")), "is a folder");
}

TEST(paths_are_relative_to_the_file_that_names_them)
{
  char expected[2 * PATH_MAX];

  Write("sub/outer.opts", "-options_file inner.opts\n-rd_output_dir out\n-rd_data_b /b.npy");
  Write("sub/inner.opts", "-rd_data_a data\\a.npy\n-options_file disk");
  Write("cases/disk.opts", "-rd_dim 1");
  (void)snprintf(expected, sizeof(expected),
                 "rd_data_a=%s/sub/data/a.npy|rd_dim=1|rd_output_dir=sub/out|rd_data_b=/b.npy", folder);
  assert_string_equal(FromCommand(WORDS("sub/outer.opts")), expected);
}

TEST(a_resumed_runs_options_lie_under_the_command_line)
{
  Write("sub/run.opts", "-rd_dim \"1\"\n-ts_dt \"1\"\n-ts_max_time \"1\"");
  Write("case.opts", "-ts_dt 2");
  assert_string_equal(FromCommand(WORDS("case.opts", "-ts_max_time", "3", "-rd_resume", "sub")),
                      "rd_dim=1|ts_dt=2|ts_max_time=3|rd_resume=sub");
  AssertHas(FromCommand(WORDS("-rd_resume", "cases")), "holds no run.opts");
}

/* Each file of a chain includes the next `times` times. */
static void WriteChain(int files, int times)
{
  for (int i = 0; i < files; i++) {
    char path[32], text[256] = "-rd_dim 1\n";

    (void)snprintf(path, sizeof(path), "%d.opts", i);
    for (int k = 0; k < times && i + 1 < files; k++)
      (void)snprintf(text + strlen(text), 32, "-options_file %d.opts\n", i + 1);
    Write(path, text);
  }
}

TEST(endless_inclusion_is_refused)
{
  Write("a.opts", "-options_file sub/b.opts");
  Write("sub/b.opts", "-options_file ../a.opts");
  AssertHas(FromCommand(WORDS("a.opts")), "includes itself");
  WriteChain(OPTIONS_MAX_DEPTH, 1);
  assert_string_equal(FromCommand(WORDS("0.opts")), "rd_dim=1");
  WriteChain(OPTIONS_MAX_DEPTH + 1, 1);
  AssertHas(FromCommand(WORDS("0.opts")), "nested more than 16");
  WriteChain(OPTIONS_MAX_DEPTH, 6);
  AssertHas(FromCommand(WORDS("0.opts")), "more than 256 times");
}

TEST(near_misses_get_a_suggestion_and_real_names_none)
{
  static const char *const misses[][2] = {
    {"ts_max_tiem", "ts_max_time"}, {"snes_moniter", "snes_monitor"}, {"dt", "ts_dt"},
    {"sub_pc_typ", "sub_pc_type"},  {"logview", "log_view"},          {"param_a", "rd_param_a"}};
  static const char *const real[] = {"ksp_atol", "sub_pc_type",      "pdhg_eps_view",
                                     "dm_view",  "ts_view_solution", "log_view"};
  char                     meant[64];

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(misses); i++) {
    assert_true(NameIsMisspelled(misses[i][0], meant, sizeof(meant)));
    assert_string_equal(meant, misses[i][1]);
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(real); i++)
    assert_false(NameIsMisspelled(real[i], meant, sizeof(meant)));
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, EnterFolder, LeaveFolder)

RUN_TESTS(cmocka_unit_test(lines_give_names_and_values),
          cmocka_unit_test(malformed_lines_are_refused_with_their_number),
          cmocka_unit_test(wide_encodings_are_read_in_the_order_that_their_mark_declares),
          IN_FOLDER(arguments_give_names_and_values),
          cmocka_unit_test(values_that_petsc_would_misread_or_ignore_are_refused),
          IN_FOLDER(flags_override_the_case_wherever_it_stands),
          IN_FOLDER(paths_are_relative_to_the_file_that_names_them),
          IN_FOLDER(a_resumed_runs_options_lie_under_the_command_line), IN_FOLDER(endless_inclusion_is_refused),
          cmocka_unit_test(near_misses_get_a_suggestion_and_real_names_none))
