# For a cluster, or a machine that the wheels do not cover. See docs/install.md.
#   conda env create -f environment.yml && conda activate hpccrime
name: hpccrime
channels: [conda-forge]
dependencies:
  - python=3.12
  - fenics-dolfinx=0.10
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py
  - adios2=*=mpi_*
  - adios4dolfinx=0.10
  - h5py
  - python-gmsh
  - numba
  - scipy
  - matplotlib-base
  - plotly>=6.0
  - scikit-image
  - shapely>=2.1
  - pyarrow
  - charset-normalizer
  - python-zlib-ng
  - pyproj
  - pyogrio
  - rasterio
  - pip
  - pip: ["."]
