# Methanol at room temperature, with one quantum added to its vibration at 1031 cm^-1, which the solvent then drains.
system:
  structure: {file: data/methanol/hessian}    # from xtb, with xtbopt.xyz beside it
baths:
  solvent: {temperature: 300, spectrum: {kind: drude, cutoff: 200}, atoms: [all], friction: 2 ps^-1}
initial:
  equilibrium: 300
  excite: {near: 1030, quanta: 1}
times: {stop: 50 ps, num: 201}
store: {matrices: false}
display: {time: ps, current: nW}
