# Heat through a hexanedithiol molecule between two gold contacts, from its Hessian.
system:
  structure: {file: data/alkane-C6/hessian}    # from xtb, with xtbopt.xyz beside it
baths:
  hot: {temperature: 320, spectrum: {kind: rubin, cutoff: 160}, atoms: [first Au], spring: 1.4 eV/Å^2}
  cold: {temperature: 295, spectrum: {kind: rubin, cutoff: 160}, atoms: [last Au], spring: 1.4 eV/Å^2}
display: {current: pW}
