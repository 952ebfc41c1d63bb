# ASE's JSON of atoms that were read from a PDB file, which brings arrays of text.
system:
  structure: {file: data/text-columns/from_pdb.json}
baths:
  weak: {temperature: 300, spectrum: {kind: drude, cutoff: 100}, atoms: [1], friction: 1e-4 ps^-1}
