# A perfect wire transmits 1, also at omega = 1, which is a normal mode of the five masses alone.
units: natural
system:
  chain: {modes: 5, mass: 1, spring: 1}
baths:
  L: {temperature: 2, lead: {masses: [1], onsite: [[2]], hopping: [[-1]], contact: [[-1], [0], [0], [0], [0]]}}
  R: {temperature: 1, lead: {masses: [1], onsite: [[2]], hopping: [[-1]], contact: [[0], [0], [0], [0], [-1]]}}
frequencies: [0.5, 1.0, 1.5]
