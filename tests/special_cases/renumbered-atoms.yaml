# Atoms 1 to 4 did not move, so Au5 and Au9 mean the file's atoms 9 and 13, with a warning: 37.9 pW/K. With
# `numbering: file` they give 33.9.
system:
  structure: {file: data/renumbered-atoms/slab.json}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [Au5], spring: 1.4 eV/Å^2}
  cold: {temperature: 280, spectrum: {kind: rubin, cutoff: 160}, atoms: [Au9], spring: 1.4 eV/Å^2}
