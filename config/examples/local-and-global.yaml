# The local master equation is the better one for a weak bond, and the global one for a strong bond.
units: natural
sweep:
  bond: {start: 0.001, stop: 0.5, num: 40, spacing: log}
system:
  frequencies: [1, 1.02]
  potential: [[1, bond], [bond, 1.02]]
baths:
  cold: {temperature: 0.5, spectrum: {kind: brownian, frequency: 3, damping: 5}, coupling: [0.03, 0], counterterm: true}
  hot: {temperature: 1.5, spectrum: {kind: brownian, frequency: 3, damping: 5}, coupling: [0, 0.04], counterterm: true}
approximations: [local, global, redfield]
