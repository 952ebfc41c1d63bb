# A free chain between super-ohmic baths. Its centre of mass feels no friction, so two poles meet at 0.
units: natural
system:
  chain: {modes: 3, mass: [1, 2, 1.5], spring: 1, ends: free}
baths:
  L: {temperature: 1, spectrum: {kind: ohmic, cutoff: 3, exponent: 3}, spring: {1: 0.3}}
  R: {temperature: 0.3, spectrum: {kind: ohmic, cutoff: 3, exponent: 3}, spring: {3: 0.3}}
