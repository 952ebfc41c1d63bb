# Both gold atoms are frozen, so their rows are 0, as Gaussian writes them. They hold the molecule, and no
# rigid motion may be projected out.
system:
  structure: {file: data/frozen-atoms/frozen.fchk}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [S2], spring: 1.4 eV/Å^2}
  cold: {temperature: 280, spectrum: {kind: rubin, cutoff: 160}, atoms: [S7], spring: 1.4 eV/Å^2}
