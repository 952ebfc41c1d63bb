# N2 in a box. Its stretch is a bound state above the baths' band, and a node of the quadrature falls exactly on it.
system:
  structure: {file: data/diatomic/n2box.json}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [N1], spring: 1.4 eV/Å^2}
  cold: {temperature: 280, spectrum: {kind: rubin, cutoff: 160}, atoms: [N2], spring: 1.4 eV/Å^2}
