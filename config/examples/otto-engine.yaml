# An Otto engine in finite time. One mode takes heat at the frequency 2, and gives it up at the frequency 1.
# Each bath is switched on and off smoothly, and the work that this costs is counted.
units: natural
sweep:
  period: {values: [20, 28, 40, 56, 80]}
  c: {values: [0.2, 0.8, 2], label: coupling}
parameters: {w: 2, touch_hot: 0, touch_cold: 0}
system:
  frequencies: [1]
  potential: [[w**2]]
baths:
  hot: {temperature: 8, spectrum: {kind: brownian, frequency: 3, damping: 4}, coupling: [c], counterterm: true, switch: touch_hot}
  cold: {temperature: 1, spectrum: {kind: brownian, frequency: 3, damping: 4}, coupling: [c], counterterm: true, switch: touch_cold}
protocol:
  repeat: true
  strokes:
    - {name: hot on, duration: 0.2 * period, to: {touch_hot: 1}, shape: smooth}
    - {name: hot off, duration: 0.2 * period, to: {touch_hot: 0}, shape: smooth}
    - {name: expand, duration: 0.1 * period, to: {w: 1}, shape: smooth}
    - {name: cold on, duration: 0.2 * period, to: {touch_cold: 1}, shape: smooth}
    - {name: cold off, duration: 0.2 * period, to: {touch_cold: 0}, shape: smooth}
    - {name: compress, duration: 0.1 * period, to: {w: 2}, shape: smooth}
derived:
  output: -steady_power
  heat_taken: {formula: steady_current, select: {bath: hot}}
  efficiency: output / heat_taken
plots:
  otto-engine: {y: [output, efficiency, 0.5], x: period, labels: {x: period (ħ/E), output: power given out (E²/ħ), 0.5: Otto}}
