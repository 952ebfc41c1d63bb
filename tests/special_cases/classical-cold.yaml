# J = (T_L - T_R)/2 at any temperature, so the conductance to a bath at T = 0 is 1/2 as well.
units: natural
statistics: classical
system: {masses: [1], force_constants: [[1]]}
baths:
  L: {temperature: 1, spectrum: {kind: white}, friction: [1]}
  R: {temperature: 0, spectrum: {kind: white}, friction: [1]}
