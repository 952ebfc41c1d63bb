# `$coord frac` gives fractions of a periodic cell, in which rotations must not be projected out.
system:
  structure: {file: data/fractions/hessian}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [C1], spring: 1.4 eV/Å^2}
  cold: {temperature: 280, spectrum: {kind: rubin, cutoff: 160}, atoms: [C4], spring: 1.4 eV/Å^2}
