# One bath at T = 0 produces no entropy, whatever the sign of the rounding in its current.
units: natural
sweep: {g: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}
system: {frequencies: [1], potential: [[1]]}
baths:
  L: {temperature: 0, spectrum: {kind: drude, cutoff: 2}, friction: [g]}
