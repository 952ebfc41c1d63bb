# Current against length with random masses. It tends to N^(−1/2) with free ends, and N^(−3/2) with fixed ones.
# Casher and Lebowitz, J. Math. Phys. 12, 1701 (1971); Dhar, Phys. Rev. Lett. 86, 5882 (2001).
units: natural
statistics: classical
ensemble: {size: 24, seed: 1}
sweep:
  N: [8, 16, 32, 64, 128]
  wall: [0, 1]                      # the spring to each wall: free ends, and fixed ones
system:
  chain: {modes: N, mass: {uniform: [0.2, 1.8]}, spring: 1, pinning: {1: wall, -1: wall}, ends: free}
baths:
  hot: {temperature: 2, spectrum: {kind: white}, friction: {1: 1}}
  cold: {temperature: 1, spectrum: {kind: white}, friction: {-1: 1}}
stages: [landauer]
plots:
  length: {y: steady_current, x: N, select: {bath: hot}, log: [x, y]}
