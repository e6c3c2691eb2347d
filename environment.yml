# All that is needed to build and test rdsolve without root, on the newest PETSc:
#
#   micromamba create -y -f environment.yml
#   micromamba run -n rdsolve make test
name: rdsolve
channels:
  - conda-forge
dependencies:
  # to build
  - c-compiler
  - make
  - pkg-config
  - openmpi
  - petsc >=3.26 real*
  - slepc >=3.26 real*
  - fftw
  - hdf5
  - jansson
  - libiconv
  - libpng
  - libtiff
  - libzip
  - zlib
  # for the Python package, and the tests
  - python
  - numpy
  - h5py
  - matplotlib-base
  - mpi4py
  - tqdm
  - xarray
  - pip
  - setuptools
  - wheel
  # for the tests alone
  - cmocka
  - git
  - pandas
  - petsc4py
  - pillow
  - pytest
  - pytest-xdist
  - scipy
  - tifffile
