# A perfect chain between two Rubin baths. Its conductance starts as the quantum, π²k²T/3h = πT/6.
# Rubin and Greer, J. Math. Phys. 12, 1686 (1971); Rego and Kirczenow, Phys. Rev. Lett. 81, 232 (1998).
units: natural
parameters: {m: 1, k: 1, edge: 2 * sqrt(k / m)}
sweep:
  T: {start: 0.002, stop: 20, num: 33, spacing: log}
system:
  chain: {modes: 3, mass: m, spring: k, ends: free}
baths:
  left: {temperature: T, spectrum: {kind: rubin, cutoff: edge}, spring: {1: k}}
  right: {temperature: T, spectrum: {kind: rubin, cutoff: edge}, spring: {-1: k}}
stages: [landauer]
plots:
  quantum: {y: conductance, x: T, select: {bath: left, bath2: left}, log: [x, y], labels: {y: conductance}}
