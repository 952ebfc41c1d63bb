# The current through a classical chain levels off with its length, and its temperature is flat.
# Rieder, Lebowitz and Lieb, J. Math. Phys. 8, 1073 (1967).
units: natural
statistics: classical
sweep:
  N: [4, 8, 16, 32]
  gamma: {start: 0.01, stop: 100, num: 17, spacing: log}
system:
  chain: {modes: N, mass: 1, spring: 1, ends: fixed}
baths:
  hot: {temperature: 2, spectrum: {kind: white}, friction: {1: gamma}}
  cold: {temperature: 1, spectrum: {kind: white}, friction: {-1: gamma}}
plots:
  current: {y: steady_current, x: gamma, select: {bath: hot}, log: [x]}
  profile: {y: local_temperature, x: mode, select: {N: 32, gamma: [0.1, 1, 10]}}
