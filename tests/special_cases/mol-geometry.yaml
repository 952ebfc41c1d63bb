# xtb writes xtbopt.mol for a .mol input, which must be found and read.
system:
  structure: {file: data/mol-geometry/hessian}
baths:
  weak: {temperature: 300, spectrum: {kind: drude, cutoff: 100}, atoms: [1], friction: 1e-4 ps^-1}
