# xtb froze four atoms (see the file `in`), and then projected the Hessian. The bath on C1, which is one of
# them, must be refused.
system:
  structure: {file: data/xtb-frozen/hessian}
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [C1], spring: 1.4 eV/Å^2}
  cold: {temperature: 280, spectrum: {kind: rubin, cutoff: 160}, atoms: [C4], spring: 1.4 eV/Å^2}
