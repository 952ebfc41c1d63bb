# The antisymmetric mode relaxes only through the drive. Its faint sidebands still count at an instant.
units: natural
system:
  lattice: {shape: [2, 2], mass: 1, spring: 1, pinning: 0.345}
baths:
  L: {temperature: 0.379, spectrum: {kind: white}, friction: {1: 1.99}}
  R: {temperature: 0.01556, spectrum: {kind: brownian, frequency: 2.36, damping: 2.5}, friction: {4: 1.42}}
drive:
  frequency: 0.3828
  terms: [{potential: [[0, 0, 0.042, 0], [0, 0, 0, 0], [0.042, 0, 0, 0], [0, 0, 0, 0]], harmonic: 2, phase: 0.7}]
