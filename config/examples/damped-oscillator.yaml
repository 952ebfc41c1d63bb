# Variances of a damped oscillator against friction and temperature.
# Grabert, Weiss and Talkner, Z. Phys. B 55, 87 (1984).
units: natural
sweep:
  gamma: [0.1, 1, 3, 10]
  T: {start: 0, stop: 1.5, num: 31}
system:
  chain: {modes: 1, mass: 1, pinning: 1, ends: free}
baths:
  bath: {temperature: T, spectrum: {kind: drude, cutoff: 10}, friction: gamma}
plots:
  position: {y: steady_covariance, x: T, select: {quadrature: Q1, quadrature2: Q1}, labels: {y: ⟨Q²⟩}}
  momentum: {y: steady_covariance, x: T, select: {quadrature: P1, quadrature2: P1}, labels: {y: ⟨P²⟩}}
