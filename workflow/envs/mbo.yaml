# What the jobs need. They run in the Python that runs Snakemake, so make this environment once
# and install mbo in it; requirements.txt has the exact versions.
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pip
