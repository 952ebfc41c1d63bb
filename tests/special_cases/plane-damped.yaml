# A free particle in a plane, with strong friction. Its two poles at 0 must stay two motions.
units: natural
system: {masses: [1, 1], force_constants: [[0, 0], [0, 0]]}
baths:
  L: {temperature: 2, spectrum: {kind: drude, cutoff: 2}, friction: [1, 1]}
times: [0, 1, 10]
