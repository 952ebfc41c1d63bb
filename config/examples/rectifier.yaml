# A quartic term on one mode rectifies: it detunes that mode more when its own bath is the hot one.
units: natural
sweep:
  lam: {values: [0, 0.01, 0.02], label: λ}
  bias: {start: 0, stop: 0.75, num: 16}
  direction: [-1, 1]
system:
  frequencies: [1, 1.15]
  potential: [[1, 0.1], [0.1, 1.15]]
  quartic: [lam, 0]
baths:
  left: {temperature: 0.8 + direction * bias, spectrum: {kind: brownian, frequency: 2, damping: 4}, coupling: [0.4, 0], counterterm: true}
  right: {temperature: 0.8 - direction * bias, spectrum: {kind: brownian, frequency: 2, damping: 4}, coupling: [0, 0.4], counterterm: true}
plots:
  rectification: {y: heat_exchange, x: bias, select: {bath: left, lam: 0.02}, labels: {y: size of the current (E²/ħ)}}
