/* The readers of arrays, on files in memory. tests/cli/test_data_files.py has files as NumPy and Pillow write them. */
#include "harness.h"
#include <png.h>
#include "rd/arrays/input_format.h"

static Complaint   complaint;
static PetscScalar values[256];

/* All of one field. */
static RDInputBlock Whole(PetscInt dim, size_t ny, size_t nx)
{
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(values); i++) values[i] = NAN;
  return (RDInputBlock){.dim = dim, .extent = {1, 1, ny, nx}, .count = {1, 1, ny, nx}, .array = values};
}

static bool ReadText(const char text[], RDInputBlock block)
{
  return RDInputText((const unsigned char *)text, strlen(text), &block, &complaint);
}

static bool ReadStream(bool (*reader)(FILE *, const RDInputBlock *, Complaint *), void *bytes, size_t size,
                       RDInputBlock block)
{
  FILE      *file = fmemopen(bytes, size, "rb");
  const bool ok   = reader(file, &block, &complaint);

  OK(fclose(file));
  return ok;
}

static bool ReadNumPy(const char type[], const char order[], const char shape[], const void *data, size_t size,
                      RDInputBlock block)
{
  char      file[1024] = "\x93NUMPY\1";
  const int length =
    snprintf(file + 10, 128, "{'descr': '%s', 'fortran_order': %s, 'shape': %s, }\n", type, order, shape);

  file[8] = (char)length;
  memcpy(file + 10 + length, data, size);
  return ReadStream(RDInputNumPy, file, 10 + length + size, block);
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
  };

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++) {
    if (!ReadText(table[t], Whole(2, 2, 3))) FAIL("%s: %s", table[t], complaint.text);
    for (int i = 0; i < 6; i++) assert_near(values[i], expected[i], 0);
  }
}

TEST(doubtful_text_is_refused_with_the_place)
{
  static const char *const table[][2] = {
    {"1,2\n3,4\n5,6", "its shape is (3, 2), but the grid needs (ny, nx) = (2, 3); transpose it"},
    {"1\n2\n3\n4\n5\n6", "its shape is (6, 1)"},
    {"1,2,3\n4,5", "line 2 has 2 values, but line 1 has 3"},
    {"1,2,3\n4,,6", "line 2 has no value in column 2"},
    {",2,3\n4,5,6", "line 1 has no value in column 1"},
    {"1,2,3\n4,five,6", "line 2, column 2: \"five\""},
    {"1,2,nan\n4,5,6", "line 1, column 3: \"nan\" is not a finite number"},
    {"1,2,3\n4,0x10,6", "\"0x10\""},
    {"1,234\t2\t3\n4\t5\t6", "could mark decimals or thousands"},
    {"1.234;2,5;3\n4;5;6", "a comma in line 1 and a point in line 1"},
    {"1.234,5;2;3\n4;5;6", "\"1.234,5\""},
    {"0,1,2\n1,2,3\n4,5,6", "If line 1 is a heading"},
    {"NA,2,3\n4,5,6", "line 1, column 1: \"NA\""},
    {"1,2,3\n#DIV/0!,5,6", "line 2, column 1: \"#DIV/0!\""},
    {"1,2,3\n4,5,6\nTotal", "line 3, column 1: \"Total\""},
    {"only words", "no rows of numbers"},
  };

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++)
    AssertComplaint(ReadText(table[t][0], Whole(2, 2, 3)), table[t][1]);
  AssertComplaint(ReadText("0,5\n1,5\n2,5", Whole(1, 1, 3)), "put sep=; on a first line");
}

TEST(a_row_and_a_column_both_serve_in_one_dimension)
{
  static const char *const table[] = {"0.5 1.5 2.5", "0.5\n1.5\n2.5", "sep=;\n0,5\n1,5\n2,5"};

  for (size_t t = 0; t < PETSC_STATIC_ARRAY_LENGTH(table); t++) {
    assert_true(ReadText(table[t], Whole(1, 1, 3)));
    for (int i = 0; i < 3; i++) assert_near(values[i], 0.5 + i, 0);
  }
}

/* Each value of the (2, 3, 4, 5) array is its position in C order. */
TEST(a_block_gets_its_own_values_from_either_order_and_from_text)
{
  const RDInputBlock block = {
    .dim = 3, .extent = {2, 3, 4, 5}, .start = {0, 1, 1, 2}, .count = {2, 2, 3, 2}, .array = values};
  unsigned char c_order[120], fortran[120];
  char          text[1024] = "";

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
  AssertComplaint(ReadNumPy("<c16", "False", "(2, 3)", "", 0, Whole(2, 2, 3)), "its type '<c16'");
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

    assert_true(ReadStream(RDInputPicture, file, size, Whole(2, 2, 3)));
    for (int i = 0; i < 6; i++) assert_near(values[i], expected[i], 1e-15);
    AssertComplaint(ReadStream(RDInputPicture, file, size, Whole(2, 3, 2)), "its shape is (2, 3)");
    AssertComplaint(ReadStream(RDInputPicture, file, size - 30, Whole(2, 2, 3)), "damaged or incomplete");
  }
}

RUN_TESTS(cmocka_unit_test(every_dialect_of_text_gives_the_same_matrix),
          cmocka_unit_test(doubtful_text_is_refused_with_the_place),
          cmocka_unit_test(a_row_and_a_column_both_serve_in_one_dimension),
          cmocka_unit_test(a_block_gets_its_own_values_from_either_order_and_from_text),
          cmocka_unit_test(numpy_types_have_their_ieee_and_twos_complement_values),
          cmocka_unit_test(unusable_numpy_files_are_refused),
          cmocka_unit_test(a_picture_is_its_luma_over_white_with_y_upward))
