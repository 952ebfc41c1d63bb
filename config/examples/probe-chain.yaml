# A probe on every site takes a chain from ballistic transport to Fourier's law.
# Bonetto, Lebowitz and Lukkarinen, J. Stat. Phys. 116, 783 (2004).
units: natural
statistics: classical
sweep:
  gamma: {start: 0.001, stop: 1, num: 7, spacing: log}
system:
  chain: {modes: 24, mass: 1, spring: 1, pinning: 0.25, ends: fixed}
baths:
  hot: {temperature: 2, spectrum: {kind: white}, friction: {1: 1}}
  probe: {each: 2..-2, temperature: probe, spectrum: {kind: white}, friction: gamma}
  cold: {temperature: 1, spectrum: {kind: white}, friction: {-1: 1}}
plots:
  fourier: {y: local_temperature, x: mode, select: {gamma: [0.001, 0.01, 0.1, 1]}}
  crossover: {y: steady_current, x: gamma, select: {bath: hot}, log: [x, y]}
