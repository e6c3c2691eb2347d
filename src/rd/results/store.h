/* HDF5 files of fields on the grid, with small arrays beside them. Failures go to the fault, and HDF5 prints nothing.

   HDF5 does not recover from a failed write: the file cannot be closed, the other ranks may hang, and the library
   crashes at exit. So rank 0 puts the small arrays together in memory, saves that image, and reserves the space of the
   fields. Only then do the ranks open the file, and write their blocks through MPI-IO. */
#pragma once

#include <hdf5.h>
#include "rd/results/outputimpl.h"

/* Releases, as 100 major + minor. The first files are from before 0.1 was finished. */
enum { RD_RELEASE_FIRST, RD_RELEASE_0_1, RD_RELEASE_0_2, RD_RELEASE_0_3, RD_RELEASE = RD_RELEASE_0_3 };

typedef enum { RD_REAL, RD_INT, RD_INT64, RD_UINT64, RD_BYTE } RDType;

typedef struct {
  RDOutput    output;
  RDFault    *fault;
  RDPath      name; /* within the folder */
  PetscBool   reading;
  PetscInt    release; /* that wrote the file */
  hid_t       file;
  RDDraft     draft;
  int         folder;  /* a descriptor through which MPI reaches the draft, or -1 */
  H5E_auto2_t printer; /* HDF5's own, which is off while the store is open */
  void       *printer_data;
} RDStore;

/* Writing, in this order. RDStoreBegin() puts in the time, the step, the axes and the scalars; after it rank 0 may add
   arrays and texts. RDStoreReserve() makes room for `states` vectors, which all ranks then write by RDStoreFields(),
   and for an array of `more` numbers beside each. */
PETSC_INTERN void           RDStoreBegin(RDOutput output, const char name[], RDStore *store);
PETSC_INTERN void           RDStoreWriteText(RDStore *store, const char name[], const char text[]);
PETSC_INTERN PetscErrorCode RDStoreReserve(RDStore *store, PetscInt states, PetscInt more);
PETSC_INTERN PetscErrorCode RDStoreCommit(RDStore *store, PetscBool durable);

/* A text of the root group, by rank 0 */
PETSC_INTERN void RDStoreTextAttribute(RDStore *store, const char name[], const char text[]);
/* This rank's block of one array on the grid. Collective when writing. */
PETSC_INTERN void RDStorePoints(RDStore *store, const char name[], PetscReal value[]);
/* The derived fields, after RDOutputDerive(). Collective. */
PETSC_INTERN PetscErrorCode RDStoreDerived(RDStore *store);

/* Reading. Each rank reads by itself. */
PETSC_INTERN void RDStoreOpen(RDOutput output, const char name[], RDStore *store);
PETSC_INTERN void RDStoreClose(RDStore *store);
/* The first dimension of an array, and its second (or 1); -1 if there is none of that name. */
PETSC_INTERN PetscInt RDStoreRows(RDStore *store, const char name[]);
PETSC_INTERN PetscInt RDStoreColumns(RDStore *store, const char name[]);
/* Every stride[a]-th point of a field along x and y, in the middle plane of z. */
PETSC_INTERN void RDStoreSlice(RDStore *store, const char field[], const PetscInt stride[2], const PetscInt n[2],
                               PetscReal value[]);
/* A string, to be freed with free(); NULL if there is none of that name, or after a fault. */
PETSC_INTERN char *RDStoreReadText(RDStore *store, const char name[]);
/* Says that the file lacks this part, or that it is not as it should be. */
PETSC_INTERN void RDStoreFail(RDStore *store, const char part[]);

/* What any file says of itself, if it is of HDF5. */
typedef struct {
  RDPath    signature; /* empty if it has none */
  PetscInt  step;      /* -1 unless it is a snapshot or a checkpoint */
  PetscBool holds;     /* it is one, and has the dataset or group that was asked for */
} RDPeek;

PETSC_INTERN RDPeek RDStorePeek(const char path[], const char part[]);

/* These write or read, as the store does. */

/* An array of shape (rows, columns), or (rows) if there is one column. */
PETSC_INTERN void RDStoreArray(RDStore *store, const char name[], RDType type, PetscInt rows, PetscInt columns,
                               void *data);
/* A datum of the root group. */
PETSC_INTERN void RDStoreAttribute(RDStore *store, const char name[], RDType type, void *datum);
/* This rank's block of each field, as GROUP/FIELD; with `blank`, NaN outside the region. Collective when writing. */
PETSC_INTERN PetscErrorCode RDStoreFields(RDStore *store, const char group[], Vec u, PetscBool blank);

PETSC_INTERN size_t RDTypeSize(RDType type);

/* Any of HDF5's objects; a failed one is passed over. */
static inline void RDRelease(hid_t id)
{
  if (id >= 0) (void)H5Idec_ref(id);
}

/* Of a dataset; 0 if it is missing, or claims more than any but a field could hold. */
static inline size_t RDStoredBytes(hid_t set)
{
  const hsize_t size = H5Dget_storage_size(set);

  return size <= 1 << 30 ? size : 0;
}
