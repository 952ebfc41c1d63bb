# The refrigerator at maximum cooling power. For each cold temperature the drive is tuned to draw the most heat,
# and the performance there is set beside Carnot's bound.
units: natural
sweep:
  w: {start: 1.55, stop: 1.85, num: 31, label: drive frequency}
  T_cold: {start: 0.16, stop: 0.4, num: 13, label: cold temperature}
system:
  frequencies: [0.6, 2.3]
  potential: [[0.6, 0], [0, 2.3]]
baths:
  cold: {temperature: T_cold, spectrum: {kind: brownian, frequency: 0.6, damping: 0.5}, coupling: [0.02, 0], counterterm: true}
  hot: {temperature: 0.5, spectrum: {kind: brownian, frequency: 2.3, damping: 1.0}, coupling: [0, 0.05], counterterm: true}
drive:
  frequency: w
  terms: [{potential: [[0, 0.06], [0.06, 0]]}]
derived:
  cooling: {formula: steady_current, select: {bath: cold}}
  best_w: {formula: cooling, argmax: w}
  most_cooling: {formula: cooling, max: w}
  at_most_cooling: {formula: performance, select: {w: best_w}}
  carnot: T_cold / (0.5 - T_cold)
plots:
  maximum-cooling: {y: [at_most_cooling, carnot], x: T_cold, log: y, labels: {y: coefficient of performance}}
