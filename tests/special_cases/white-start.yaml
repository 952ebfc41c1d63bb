# An oscillator starts in equilibrium with classical white noise, so no heat flows, not even at t = 0.
units: natural
statistics: classical
system: {masses: [1], force_constants: [[1]]}
baths:
  L: {temperature: 2, spectrum: {kind: white}, friction: [0.5]}
initial: {temperature: 2}
times: [0, 1.0e-6, 1]
