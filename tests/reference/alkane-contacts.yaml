# Au-S-(CH2)6-S-Au, from xtb, on springs to two contacts whose phonons end at 160 cm^-1.
system:
  structure: {file: ../../config/examples/data/alkane-C6/hessian, geometry: ../../config/examples/data/alkane-C6/xtbopt.xyz}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [1], spring: 1.4 eV/Å^2}
  cold: {temperature: 295, spectrum: {kind: rubin, cutoff: 160}, atoms: [10], spring: 1.4 eV/Å^2}
