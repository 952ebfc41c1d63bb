# The alkanes of alkanes.yaml between two Au(111) surfaces, whose forces are those of the effective-medium theory.
sweep:
  alkane:
    - {n: 2, hessian: data/alkane-C2/hessian}
    - {n: 4, hessian: data/alkane-C4/hessian}
    - {n: 6, hessian: data/alkane-C6/hessian}
    - {n: 10, hessian: data/alkane-C10/hessian}
system:
  structure: {file: hessian}
baths:
  hot: {temperature: 320, electrode: {file: data/gold.yaml, direction: [1, 1, 1]}, atoms: [first Au], spring: 1.4 eV/Å^2}
  cold: {temperature: 295, electrode: {file: data/gold.yaml, direction: [1, 1, 1]}, atoms: [last Au], spring: 1.4 eV/Å^2}
plots:
  length: {y: conductance, x: n, select: {bath: hot, bath2: hot}, labels: {x: carbon atoms, y: conductance}, limits: {y: [0, null]}}
