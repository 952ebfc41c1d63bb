# With quantum white noise the generator of the master equation diverges, and the user must be told.
units: natural
system: {frequencies: [1], potential: [[1]]}
baths:
  L: {temperature: 0.3, spectrum: {kind: white}, friction: [0.2]}
times: [0, 1, 2]
density_matrix: {levels: 8}
