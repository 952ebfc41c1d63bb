# What plain `snakemake` runs. Override it with --configfile FILE, or with --config studies=[a.yaml].
# Paths are relative to the working folder.
studies:
  - config/paper/paper-transient.yaml
  - config/paper/paper-spectra.yaml
  - config/paper/paper-currents.yaml
results: results
