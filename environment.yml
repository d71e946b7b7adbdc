# conda env create -f environment.yml && conda activate fpsolver
# A test keeps this list in step with pyproject.toml.
name: fpsolver
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - click>=8.2
  - cloudpickle>=3
  - h5py>=3.11
  - lazy-loader>=0.4
  - loky>=3.5
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - python-calamine>=0.3
  - python-flint>=0.7
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  # The Dedalus engine, which brings MPI and FFTW.
  - dedalus>=3.0.5,<3.1
  - mpi4py>=4
  # Tests and notebooks.
  - h5netcdf
  - hypothesis
  - ipykernel
  - mpmath
  - mypy
  - nbclient
  - nbformat
  - netcdf4
  - openpyxl
  - pytest
  - pytest-xdist
  - ruff
  - types-tqdm
  - xarray
  - pip
  - pip:
      - --editable .
