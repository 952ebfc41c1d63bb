# A Schrödinger cat loses its fringes long before it loses its energy.
units: natural

system:
  frequencies: [1.0]
  potential: [[1.0]]

baths:
  cold:
    temperature: 0.1
    spectrum: {kind: brownian, frequency: 1.0, damping: 4.0}
    coupling: [0.06]
  warm:
    temperature: 0.5
    spectrum: {kind: brownian, frequency: 1.0, damping: 4.0}
    coupling: [0.02]

initial:
  cat: [2.0]                  # |α⟩ + |−α⟩

density_matrix: {levels: 30}
times: {stop: 120, num: 481}
