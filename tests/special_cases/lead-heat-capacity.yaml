# The end of a semi-infinite chain has the energy and the heat capacity of the equivalent Rubin bath.
units: natural
system: {masses: [1], force_constants: [[1]]}
baths:
  L: {temperature: 1, lead: {masses: [1], onsite: [[2]], hopping: [[-1]], contact: [[-1]]}}
