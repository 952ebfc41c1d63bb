# xtb --hess ran on a rotated copy, aligned.xyz, beside an older xtbopt.xyz. The geometry that fits must be used.
system:
  structure: {file: data/stale-geometry/hessian}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [C1], spring: 1.4 eV/Å^2}
  cold: {temperature: 280, spectrum: {kind: rubin, cutoff: 160}, atoms: [C4], spring: 1.4 eV/Å^2}
