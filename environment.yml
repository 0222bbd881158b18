# The default installation. `make run` reads this list, and needs no conda. With conda, in a checkout:
#   conda env create -f environment.yml && conda activate hpccrime
name: hpccrime
channels: [conda-forge]
variables:
  PYTHONNOUSERSITE: "1"  # Else packages in ~/.local would win over these.
dependencies:
  - python=3.12.13
  - pip
  - numpy=2.5.4
  - fenics-dolfinx=0.11.0
  - petsc=3.25.4=real_*
  - petsc4py=3.25.4
  - slepc4py=3.25.1
  - hypre=3.1.0
  - mpich=5.0.1
  - ucx=1.20.1
  - libfabric=2.6.0
  - mpi4py=4.1.2
  - adios2=2.12.1=mpi_*
  - hdf5=1.14.6=mpi_*
  - h5py=3.16.0=mpi_*
  # Its wheel would load the system's C++ library, which may be too old for the packages here.
  - pyarrow=25.0.0
  # gmsh is linked with these. Its own wheel is used, since conda's gmsh brings VTK and Qt.
  - libgl=1.7.0
  - libglu=9.0.3
  - xorg-libxcursor=1.2.3
  - xorg-libxft=2.3.9
  - xorg-libxinerama=1.1.6
  - xorg-libxrender=0.9.12
  - pip:
      - adios4dolfinx==0.11.0
      - gmsh==4.15.2
      - .
