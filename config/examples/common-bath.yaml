# Two oscillators in one bath. With rising temperature their entanglement lasts, dies and revives, or dies.
# Paz and Roncaglia, Phys. Rev. Lett. 100, 220401 (2008).
units: natural
sweep:
  T: [0, 1.25, 3]
system:
  frequencies: [1, 1]
  potential: [[1, 0], [0, 1]]
baths:
  common: {temperature: T, spectrum: {kind: drude, cutoff: 20}, coupling: [[2, 2], [2, 2]], counterterm: true}
initial:
  squeezing: [0.5, 0.5]
times: {stop: 50, num: 1001}
plots:
  entanglement: {y: logarithmic_negativity, x: time, select: {mode: 1, mode2: 2}, labels: {y: negativity}}
