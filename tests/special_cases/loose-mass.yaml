# The last of 400 masses is tied to nothing, as in any diluted lattice. It must not widen the band.
units: natural
system:
  chain: {modes: 400, mass: 1, spring: "min(1, 399 - u)", ends: free}
baths:
  L: {temperature: 2, spectrum: {kind: white}, friction: {1: 0.3}}
  R: {temperature: 1, spectrum: {kind: white}, friction: {399: 0.3}}
stages: [landauer]
