# What a job needs, for `snakemake --software-deployment-method conda`. mbo's own code is that of the run.
# The versions are those of requirements.txt.
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - matplotlib==3.11.2
      - netcdf4==1.7.6
      - numba==0.68.1
      - numpy==2.4.6
      - periodictable==2.1.0
      - scipy==1.17.1
      - xarray==2026.9.0
