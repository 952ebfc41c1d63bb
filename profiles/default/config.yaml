# Snakemake reads this profile unasked, because it lies beside the Snakefile.

# One chunk that fails does not stop the others.
keep-going: true

# The list is Snakemake's default but for source-cache. That cache would be made in the home folder before
# the Snakefile is read, which fails for a user who cannot write there. A temporary folder now holds it.
shared-fs-usage:
  - input-output
  - persistence
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies
