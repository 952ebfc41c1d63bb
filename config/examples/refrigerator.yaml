# Sideband cooling. Near the difference of the two frequencies, the drive draws heat out of the colder bath.
units: natural
sweep:
  w: {start: 1.2, stop: 2.2, num: 50, label: drive frequency}
  T_cold: {start: 0.05, stop: 0.45, num: 50}
system:
  frequencies: [0.6, 2.3]
  potential: [[0.6, 0], [0, 2.3]]
baths:
  cold: {temperature: T_cold, spectrum: {kind: brownian, frequency: 0.6, damping: 0.5}, coupling: [0.02, 0], counterterm: true}
  hot: {temperature: 0.5, spectrum: {kind: brownian, frequency: 2.3, damping: 1.0}, coupling: [0, 0.05], counterterm: true}
drive:
  frequency: w
  terms: [{potential: [[0, 0.06], [0.06, 0]]}]
plots:
  cooling: {y: steady_current, x: [w, T_cold], select: {bath: cold}, labels: {y: cooling power (E²/ħ)}}
