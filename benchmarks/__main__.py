"""`make bench` measures every row but `heom`. `make bench ROWS="chain heom"` measures only those."""

import os
import sys

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import mbo
from benchmarks import (
    commands,
    crystals,
    cycles,
    digits,
    growth,
    heom,
    junctions,
    models,
    molecules,
    optomechanics,
    prepared,
    ratios,
)

ROWS = {
    "script": ratios.script,
    "dimer": prepared.dimer,
    "cutoffs": ratios.cutoffs,
    "baths": junctions.many_baths,
    "probes": junctions.probes,
    "long": junctions.long_chain,
    "random": junctions.random_chains,
    "nanotube": junctions.nanotube,
    "interface": crystals.interface,
    "electrodes": crystals.electrodes,
    "molecule": molecules.molecule,
    "molecules": molecules.other_molecules,
    "optomechanics": optomechanics.optomechanics,
    "refrigerator": junctions.refrigerator,
    "temperatures": ratios.temperatures,
    "dampings": ratios.dampings,
    "chain": ratios.chain,
    "transient": ratios.transient,
    "cycle": cycles.limit_cycle,
    "maps": cycles.cycle_maps,
    "slow": cycles.slow_drive,
    "digits": digits.digits,
    "growth": growth.growth,
    "startup": commands.startup,
    "small": commands.small_run,
    "sweep": commands.sweep_run,
    "grown": commands.grown_sweep,
    "large": commands.large,
    "heom": heom.heom,
}

if unknown := set(sys.argv[1:]) - set(ROWS):
    sys.exit(f"No such row: {', '.join(unknown)}. The rows are {', '.join(ROWS)}.")
mbo.solve(models.junction(), "comparison")  # the imports
held = [holds for name in sys.argv[1:] or [row for row in ROWS if row != "heom"] for holds in ROWS[name]()]
sys.exit(not all(held))
