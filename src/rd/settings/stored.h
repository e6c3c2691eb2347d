/* The form of run.opts, which results/runopts.c writes. */
#pragma once

/* Of all the files of a folder. docs/development.md says when it must rise. */
enum { RD_FORMAT_VERSION = 2 };

/* The first line starts with this, and goes on with the release. */
#define RD_RUN_OPTS_MARK "# Written by rdsolve"
/* The second starts with this, from version 2 on. */
#define RD_FORMAT_NOTE "# Format version "
/* If it names input files, this starts the line that says where it was written. */
#define RD_FOLDER_NOTE "# In the folder "
