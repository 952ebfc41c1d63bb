# Sideband cooling of a mirror by a driven cavity, in the frame that rotates with the laser. The mirror is
# coldest, and entangled with the light, near the red sideband, where the detuning equals its frequency.
units: natural
sweep:
  detuning: {start: 0.3, stop: 2, num: 69, label: cavity − laser frequency}
  T: {values: [1, 3, 10], label: support's temperature}
system:
  names: [cavity, mirror]
  frequencies: [detuning, 1]
  hopping: [[cavity, mirror, -0.12]]
  pairing: [[cavity, mirror, -0.12]]
baths:
  light: {loss: {cavity: 0.4}, occupation: 0}
  support: {temperature: T, spectrum: {kind: brownian, frequency: 3, damping: 4}, coupling: {mirror: 0.005}, counterterm: true}
plots:
  mirror-cooling: {y: steady_occupation, x: detuning, select: {mode: mirror}, log: y, labels: {y: quanta in the mirror}}
  mirror-entanglement: {y: steady_logarithmic_negativity, x: detuning, select: {mode: cavity, mode2: mirror}}
