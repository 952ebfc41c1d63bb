# Three modes in a ring with a flux. At a flux of ±π/2, heat from each bath goes mostly to one neighbour.
units: natural
parameters: {g: 0.02, friction: 0.04}
sweep:
  flux: {start: -pi, stop: pi, num: 48}
system:
  names: [a, b, c]
  frequencies: [1, 1, 1]
  hopping: [[a, b, g], [b, c, g], [c, a, g, flux]]
baths:
  A: {temperature: 0.6, spectrum: {kind: drude, cutoff: 20}, friction: {a: friction}}
  B: {temperature: 0.4, spectrum: {kind: drude, cutoff: 20}, friction: {b: friction}}
  C: {temperature: 0.4, spectrum: {kind: drude, cutoff: 20}, friction: {c: friction}}
plots:
  circulation: {y: steady_current, x: flux, labels: {y: heat current out of the bath (E²/ħ)}}
