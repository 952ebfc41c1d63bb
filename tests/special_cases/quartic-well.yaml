# The quartic term pins the mass, so no motion is free.
units: natural
statistics: classical
system: {masses: [1], force_constants: [[0]], quartic: [1]}
baths:
  L: {temperature: 2, spectrum: {kind: white}, friction: [3]}
