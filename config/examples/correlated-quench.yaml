# A quench of the stiffness at t = 2, from the steady state of a mode and its bath together. In the second case that
# bath is swapped at t = 0 for a fresh copy. The mode's own state is the same, but the correlations are gone.
units: natural
sweep:
  start: [{name: correlated, swap: 0}, {name: product, swap: 1}]
parameters: {k: 1, touch_old: 1, touch_fresh: 0}
system:
  frequencies: [1]
  potential: [[k]]
baths:
  old: {temperature: 0.2, spectrum: {kind: brownian, frequency: 2, damping: 3}, coupling: [1], counterterm: true, switch: touch_old}
  fresh: {temperature: 0.2, spectrum: {kind: brownian, frequency: 2, damping: 3}, coupling: [1], counterterm: true, switch: touch_fresh}
initial: {steady: true}
protocol:
  strokes:
    - {name: swap, duration: 0, to: {touch_old: 1 - swap, touch_fresh: swap}}
    - {name: wait, duration: 2}
    - {name: quench, duration: 0, to: {k: 2}}
times: {stop: 12, num: 121}
plots:
  quench-variance: {y: covariance, x: time, select: {quadrature: Q1, quadrature2: Q1}, labels: {y: ⟨Q²⟩}, title: The stiffness doubles at t = 2}
