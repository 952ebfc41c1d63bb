# A free particle in a plane, with weak friction. Each axis must move as one particle alone does.
units: natural
system: {masses: [1, 1], force_constants: [[0, 0], [0, 0]]}
baths:
  L: {temperature: 2, spectrum: {kind: drude, cutoff: 1.5}, friction: [0.02, 0.02]}
initial: {temperature: 1}
times: [0, 1, 10]
