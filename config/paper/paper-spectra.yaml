# Fig. 3: correlation spectra in equilibrium.
sweep:
  V12: [160, 800]
system:
  frequencies: [1600, 1600]
  potential: [[1600, V12], [V12, 1600]]
baths:
  L:
    temperature: 275
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [320, 160]
  R:
    temperature: 275
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [160, 320]
frequencies: {start: -1000, stop: 3200, num: 2101}
stages: [dif]
