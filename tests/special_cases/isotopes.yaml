# `control` gives H the mass of deuterium.
system:
  structure: {file: data/isotopes/control}
baths:
  weak: {temperature: 300, spectrum: {kind: drude, cutoff: 100}, atoms: [1], friction: 1e-4 ps^-1}
