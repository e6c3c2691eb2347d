/* The readers of arrays, on files in memory. tests/cli/test_data_files.py has files as other programs write them. */
#include "harness.h"
#include <png.h>
#include <sys/mman.h>
#include <unistd.h>
#include "rd/arrays/format.h"

static Complaint   complaint, doubt;
static PetscScalar values[256];

/* All of an array, on cells of width 0.5 from 0. */
static RDInputBlock Fields(size_t n, PetscInt dim, size_t ny, size_t nx)
{
  static const char *const names[] = {"u", "v"};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(values); i++) values[i] = NAN;
  *doubt.text = 0;
  return (RDInputBlock){.dim    = dim,
                        .extent = {n, 1, ny, nx},
                        .count  = {n, 1, ny, nx},
                        .first  = {0, 0.25, 0.25, 0.25},
                        .step   = {0, 0.5, 0.5, 0.5},
                        .names  = names,
                        .doubt  = &doubt,
                        .array  = values,
                        .stride = {1, 0, (ptrdiff_t)(n * nx), (ptrdiff_t)n}};
}

static RDInputBlock Whole(PetscInt dim, size_t ny, size_t nx)
{
  return Fields(1, dim, ny, nx);
}

static bool ReadBytes(const void *bytes, size_t size, RDInputBlock block)
{
  const int file = memfd_create("array", 0);
  char      path[64];

  if (file < 0 || write(file, bytes, size) != (ssize_t)size) FAIL("cannot write a file in memory");
  (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", file);

  const bool ok = RDInputFile(path, &block, &complaint);

  OK(close(file));
  return ok;
}

static bool ReadText(const char text[], RDInputBlock block)
{
  return ReadBytes(text, strlen(text), block);
}

static bool ReadNumPy(const char type[], const char order[], const char shape[], const void *data, size_t size,
                      RDInputBlock block)
{
  char      file[1024] = "\x93NUMPY\1";
  const int length =
    snprintf(file + 10, 128, "{'descr': '%s', 'fortran_order': %s, 'shape': %s, }\n", type, order, shape);

  file[8] = (char)length;
  memcpy(file + 10 + length, data, size);
  return ReadBytes(file, 10 + length + size, block);
}

static void AssertComplaint(bool ok, const char part[])
{
  if (ok) FAIL("a file that should give \"%s\" was read", part);
  if (!strstr(complaint.text, part)) FAIL("\"%s\" lacks \"%s\"", complaint.text, part);
}

TEST(every_dialect_of_text_gives_the_same_matrix)
{
  static const double      expected[] = {1, -0.5, 250, 0, 0.125, 6};
  static const char *const table[]    = {
       "# from savetxt\n1.0e+00 -5.0e-01 2.5e+02\n0.0e+00 1.25e-01 6.0e+00\n",
       "% save -ascii\n   1   -.5   2.5D2\n   0   +0.125   6.  ",
       "1,-0.5,250\r\n0,0.125,6\r\n",
       "1, -0.5, 250,\r0, 0.125, 6,\r",
       "1\t-0,5\t250\n0\t0,125\t6",
       "1;-0,5;250;;\n;;;;\n0;0,125;6;;\n;;;;\n",
       "\xef\xbb\xbfsep=;\n1;−0,5;2,5E+02\n0;0,125;6",
       "\"1\",\"-0,5\",\"250\"\n\"0\",\"0,125\",\"6\"",
       "Run 3 of 2024\n\na,b,c\n1,-0.5,250\n0,0.125,6",
       "Title,,\n1,-0.5,250\n0,0.125,6",
       ",0,1,2\n0,1,-0.5,250\n1,0,0.125,6",
       "\"\",\"V1\",\"V2\",\"V3\"\n\"south\",1,-0.5,250\n\"north\",0,0.125,6",
       ",,,\n,1,-0.5,250\n,0,0.125,6",
       "TRUE,-0.5,250\nFALSE,0.125,6",
       "Run no. 3\n1 -0.5 250\n0 0.125 6",
       "initial condition\n1 -0.5 250\n0 0.125 6",
       "0,1,2\n1,-0.5,250\n0,0.125,6",
       "y\\x;1,25;0,75;0,25\n0,75;6;0,125;0\n0,25;250;-0,5;1",
       "nan 0.25 0.75 1.25\n0.25 1 -0.5 250\n0.75 0 0.125 6",
       "\"V1\" \"V2\" \"V3\"\n\"2\" 0 0.125 6\n\"1\" 1 -0.5 250",
       "\"\",\"X1.25\",\"X0.75\",\"X0.25\"\n\"row2\",6,0.125,0\n\"row1\",250,-0.5,1",
       "north: 1\nsouth: 0\neast: 1.5\nwest: 0\nrows: 2\ncols: 3\n0 0.125 6\n1 -0.5 250",
       "y (m)\tx (m)\tsoil\tu [mM]\n1\t1\tsand\t1\n2\t1\tclay\t0\n1\t2\tsand\t-0.5\n2\t2\tNA\t0.125\n"
          "1\t3\tsand\t250\n2\t3\tsand\t6",
  };

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++) {
    if (!ReadText(table[t], Whole(2, 2, 3))) FAIL("%s: %s", table[t], complaint.text);
    for (int i = 0; i < 6; i++)
      if (values[i] != expected[i] || *doubt.text) FAIL("%s: value %d is %g. %s", table[t], i, values[i], doubt.text);
  }
}

TEST(doubtful_text_is_refused_with_the_place)
{
  static const char *const table[][2] = {
    {"1,2\n3,4\n5,6", "its shape is (3, 2), but the grid needs (ny, nx) = (2, 3); transpose it"},
    {"1\n2\n3\n4\n5\n6", "no column named x"},
    {"1,2,3\n4,5", "line 2 has 2 values, but line 1 has 3"},
    {"1,2,3\n4,,6", "line 2 has no value in column 2"},
    {",2,3\n4,5,6", "lines before line 2 were taken as headings"},
    {"1,2,3\n4,five,6", "line 2, column 2: \"five\""},
    {"1,2,nan\n4,5,6", "line 1, column 3: \"nan\" is not a finite number"},
    {"1,2,3\n4,0x10,6", "\"0x10\""},
    {"1,234\t2\t3\n4\t5\t6", "could mark decimals or thousands"},
    {"1.234;2,5;3\n4;5;6", "a comma in line 1 and a point in line 1"},
    {"1.234,5;2;3\n4;5;6", "\"1.234,5\""},
    {"7,1,2\n1,2,3\n4,5,6", "its shape is (3, 3)"},
    {"0 .5 1 1.5\n.5 1 1.5 2\n1 1.5 2 2.5", "its shape is (3, 4)"},
    {",0,1\n0,2,3\n1,5,6", "its shape is (2, 2)"},
    {",0,1,3\n0,1,2,3\n1,4,5,6", "its x does not take 3 evenly spaced values"},
    {"x,0,1,2\n0,1,2,3\n1,4,5,6", "transpose it"},
    {"x,y,u\n0,0,1\n1,0,1\n2,0,1\n0,1,1\n1,1,1\n1,1,1", "lists some point twice"},
    {"x,y,u\n0,0,1\n10,0,1\n20,0,1\n0,1,1\n10,1,1\n20,1,1", "its x runs from 0 to 20"},
    {"lat,lon,u\n0,0,1\n1,0,1\n2,0,1\n0,1,1\n1,1,1\n2,1,1", "no column named x"},
    {"x,y,a,b\n0,0,1,1\n1,0,1,1\n2,0,1,1\n0,1,1,1\n1,1,1,1\n2,1,1,1", "no column named u"},
    {"x,y,u\n0,0,1\n1,0,1\n2,0,1\n0,1,1", "it lists 4 points, but the grid has 6"},
    {"ncols 3\nnrows 2\n1 2\n3 4\n5 6", "its head says 2 rows"},
    {"NA,2,3\n4,5,6", "line 1, column 1: \"NA\""},
    {"1,2,3\n#DIV/0!,5,6", "line 2, column 1: \"#DIV/0!\""},
    {"1,2,3\n4,5,6\nTotal", "line 3 has 1 values"},
    {"only words", "no rows of numbers"},
  };

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++)
    AssertComplaint(ReadText(table[t][0], Whole(2, 2, 3)), table[t][1]);
  AssertComplaint(ReadText("0,5\n1,5\n2,5", Whole(1, 1, 3)), "sep=; on a first line");
  AssertComplaint(ReadText("0 1 2 3", Whole(1, 1, 3)), "its shape is (1, 4)");
}

TEST(a_row_and_a_column_both_serve_in_one_dimension)
{
  static const char *const table[] = {"0.5 1.5 2.5", "0.5\n1.5\n2.5", "sep=;\n0,5\n1,5\n2,5"};

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++) {
    assert_true(ReadText(table[t], Whole(1, 1, 3)));
    for (int i = 0; i < 3; i++) assert_near(values[i], 0.5 + i, 0);
  }
}

TEST(fields_go_by_their_names_or_are_refused)
{
  static const char *const read[]       = {"v,4,5,6\nu,1,2,3",
                                           "field,2,1,0\nV,6,5,4\nw,0,0,0\nU,3,2,1",
                                           "u 3 2 1\nv 6 5 4\nx 1.25 .75 .25",
                                           "# name: v\n4 5 6\n# name: u\n1 2 3",
                                           "# columns: v, u\n4 1\n5 2\n6 3",
                                           "v (mM) u (mM)\n4 1\n5 2\n6 3",
                                           "v_0,u_0\nmM,mM\n4,1\n5,2\n6,3",
                                           "u_err,v,u\n0,4,1\n0,5,2\n0,6,3",
                                           ",v,u,w\n2,6,3,7\n1,5,2,1\n0,4,1,8",
                                           "v,u,note\n4,1,\n5,2,checked\n6,3,",
                                           "r,v,u\n1.25,6,3\n.75,5,2\n.25,4,1",
                                           "1 4\n2 5\n3 6",
                                           ",0,1,2\n1,4,5,6\n0,1,2,3"};
  static const char *const refused[][2] = {{"b,4,5,6\na,1,2,3", "not named for the fields"},
                                           {"v,4,5,6\nw,1,2,3", "some of its rows are named"},
                                           {"x,u\n0,1\n1,2\n2,3", "no column named v"},
                                           {"b,a\n4,1\n5,2\n6,3", "no column named u"},
                                           {"u,u,v\n1,1,4\n2,2,5\n3,3,6", "names u more than once"},
                                           {"# v\n4 5 6\n# w\n1 2 3", "a comment names"},
                                           {"# first v then u\n4 1\n5 2\n6 3", "a heading names fields"},
                                           {"1 1 1 1\n0 0 0 0", "its shape is (2, 4)"},
                                           {"depth,v,u\n30,6,3\n20,5,2\n10,4,1", "runs from 10 to 30"}};
  static const double      expected[]   = {1, 4, 2, 5, 3, 6};

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(read); t++) {
    if (!ReadText(read[t], Fields(2, 1, 1, 3))) FAIL("%s: %s", read[t], complaint.text);
    for (int i = 0; i < 6; i++)
      if (values[i] != expected[i]) FAIL("%s: value %d is %g", read[t], i, values[i]);
  }
  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(refused); t++)
    AssertComplaint(ReadText(refused[t][0], Fields(2, 1, 1, 3)), refused[t][1]);
}

TEST(coordinates_that_are_not_the_grids_draw_a_warning)
{
  static const char *const table[][2] = {
    {"x,u\n0,7\n0.75,8\n1.5,9", "from 0 to 1.5, but the grid's points lie from 0.25"},
    {",0\n30,9\n20,8\n10,7", "from 10 to 30"},
    {"0\n7.0\n8.0\n9.0", "taken as a heading"}};

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++) {
    if (!ReadText(table[t][0], Whole(1, 1, 3)) || !strstr(doubt.text, table[t][1]))
      FAIL("%s: %s", table[t][0], doubt.text);
    for (int i = 0; i < 3; i++) assert_near(values[i], 7 + i, 0);
  }
}

/* Each value of the (2, 3, 4, 5) array is its position in C order. */
TEST(a_block_gets_its_own_values_from_either_order_and_from_text)
{
  const RDInputBlock block = {.dim    = 3,
                              .extent = {2, 3, 4, 5},
                              .start  = {0, 1, 1, 2},
                              .count  = {2, 2, 3, 2},
                              .names  = (const char *[]){"u", "v"},
                              .array  = values,
                              .stride = {1, 12, 4, 2}};
  unsigned char      c_order[120], fortran[120];
  char               text[1024] = "";

  for (int i = 0; i < 120; i++) {
    c_order[i] = fortran[i / 60 + 2 * (i / 20 % 3 + 3 * (i / 5 % 4 + 4 * (i % 5)))] = (unsigned char)i;
    (void)snprintf(text + strlen(text), 16, "%d%c", i, i % 5 == 4 ? '\n' : ' ');
  }
  for (int format = 0; format < 3; format++) {
    const PetscScalar *value = values;

    memset(values, 0, sizeof(values));
    if (format == 2) assert_true(ReadText(text, block));
    else
      assert_true(ReadNumPy("|u1", format ? "True" : "False", "(2, 3, 4, 5)", format ? fortran : c_order, 120, block));
    for (int k = 1; k < 3; k++)
      for (int j = 1; j < 4; j++)
        for (int i = 2; i < 4; i++)
          for (int c = 0; c < 2; c++) assert_near(*value++, 60 * c + 20 * k + 5 * j + i, 0);
  }
}

TEST(numpy_types_have_their_ieee_and_twos_complement_values)
{
  static const struct {
    const char *type, bytes[9];
    double      value;
  } table[] = {{"<f2", "\x00\xc1", -2.5},  {">f2", "\x00\x01", 0x1p-24}, {">f4", "\xc0\x20", -2.5},
               {"<f4", "\0\0\x80\x3f", 1}, {">f8", "\xc0\x04", -2.5},    {"|i1", "\xfe", -2},
               {">i2", "\xff\x00", -256},  {"<u2", "\xff\xff", 65535},   {"<i4", "\0\0\0\x80", -0x1p31},
               {">i8", "\x80", -0x1p63},   {">u8", "\x80", 0x1p63},      {"|b1", "\1", 1}};

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++) {
    assert_true(ReadNumPy(table[t].type, "False", "(1,)", table[t].bytes, 8, Whole(1, 1, 1)));
    assert_near(values[0], table[t].value, 0);
  }
}

TEST(unusable_numpy_files_are_refused)
{
  AssertComplaint(ReadNumPy("|u1", "False", "(2, 3)", "12345", 5, Whole(2, 2, 3)), "cut short");
  AssertComplaint(ReadNumPy("|u1", "True", "(3, 2)", "123456", 6, Whole(2, 2, 3)), "its shape is (3, 2)");
  AssertComplaint(ReadNumPy("|u1", "False", "(99999999999999999999999, 3)", "", 0, Whole(2, 2, 3)), "its shape is");
  AssertComplaint(ReadNumPy("<c16", "False", "(2, 3)", "", 0, Whole(2, 2, 3)), "it is complex");
  AssertComplaint(ReadNumPy("|O", "False", "(2, 3)", "", 0, Whole(2, 2, 3)), "its type '|O'");
  AssertComplaint(ReadNumPy("|u1", "False", "(2, -3)", "", 0, Whole(2, 2, 3)), "damaged");
}

/* A picture of 2 rows and 3 columns. Returns the size of the file. */
static size_t WritePicture(int interlace, unsigned char file[1024])
{
  png_byte top[]     = {255, 0, 0, 255, 0, 255, 0, 255, 0, 0, 255, 255},
           bottom[]  = {51, 51, 51, 255, 0, 0, 0, 0, 0, 0, 0, 51};
  FILE       *stream = fmemopen(file, 1024, "wb");
  png_structp png    = png_create_write_struct(PNG_LIBPNG_VER_STRING, NULL, NULL, NULL);
  png_infop   info   = png_create_info_struct(png);

  png_init_io(png, stream);
  png_set_IHDR(png, info, 3, 2, 8, PNG_COLOR_TYPE_RGBA, interlace, PNG_COMPRESSION_TYPE_DEFAULT,
               PNG_FILTER_TYPE_DEFAULT);
  png_write_info(png, info);
  png_write_image(png, (png_bytep[]){top, bottom});
  png_write_end(png, info);
  png_destroy_write_struct(&png, &info);
  const size_t size = (size_t)ftell(stream);
  OK(fclose(stream));
  return size;
}

TEST(a_picture_is_its_luma_over_white_with_y_upward)
{
  static const double expected[] = {0.2, 1, 0.8, 0.299, 0.587, 0.114};
  unsigned char       file[1024];

  for (int interlace = PNG_INTERLACE_NONE; interlace <= PNG_INTERLACE_ADAM7; interlace++) {
    const size_t size = WritePicture(interlace, file);

    assert_true(ReadBytes(file, size, Whole(2, 2, 3)));
    for (int i = 0; i < 6; i++) assert_near(values[i], expected[i], 1e-15);
    AssertComplaint(ReadBytes(file, size, Whole(2, 3, 2)), "its shape is (2, 3)");
    AssertComplaint(ReadBytes(file, size - 30, Whole(2, 2, 3)), "damaged or incomplete");
  }
}

RUN_TESTS(cmocka_unit_test(every_dialect_of_text_gives_the_same_matrix),
          cmocka_unit_test(doubtful_text_is_refused_with_the_place),
          cmocka_unit_test(a_row_and_a_column_both_serve_in_one_dimension),
          cmocka_unit_test(fields_go_by_their_names_or_are_refused),
          cmocka_unit_test(coordinates_that_are_not_the_grids_draw_a_warning),
          cmocka_unit_test(a_block_gets_its_own_values_from_either_order_and_from_text),
          cmocka_unit_test(numpy_types_have_their_ieee_and_twos_complement_values),
          cmocka_unit_test(unusable_numpy_files_are_refused),
          cmocka_unit_test(a_picture_is_its_luma_over_white_with_y_upward))
