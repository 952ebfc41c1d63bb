# What an oscillator can tell of its bath's temperature. Strong friction helps in the cold.
# Correa, Perarnau-Llobet, Hovhannisyan, Hernández-Santana, Mehboudi and Sanpera, Phys. Rev. A 96, 062103 (2017).
units: natural
sweep:
  gamma: [0.001, 0.01, 0.1, 1]
  T: {start: 0.003, stop: 3, num: 61, spacing: log}
system:
  chain: {modes: 1, mass: 1, pinning: 1, ends: free}
baths:
  sample: {temperature: T, spectrum: {kind: drude, cutoff: 10}, friction: gamma}
stages: [fourier]
plots:
  thermometer: {y: fisher_information, x: T, log: [x, y], labels: {y: Fisher information}}
