# Au-S-(CH2)4-S-Au, from xtb, with friction on the gold atoms. It is free to move and to turn.
system:
  structure: {file: ../../config/examples/data/alkane-C4/hessian, geometry: ../../config/examples/data/alkane-C4/xtbopt.xyz}
baths:
  hot: {temperature: 350, spectrum: {kind: drude, cutoff: 150}, atoms: [1], friction: 3 ps^-1}
  cold: {temperature: 280, spectrum: {kind: drude, cutoff: 150}, atoms: [8], friction: 3 ps^-1}
