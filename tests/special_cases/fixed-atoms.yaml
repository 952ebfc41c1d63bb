# ASE's own JSON of a slab with FixAtoms, where `indices` is null and the constraint says which atoms moved.
system:
  structure: {file: data/fixed-atoms/slab.json}
baths:
  weak: {temperature: 300, spectrum: {kind: drude, cutoff: 100}, atoms: [-1], friction: 1e-4 ps^-1}
