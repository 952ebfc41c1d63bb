# Fig. 4, and the discrepancy of the three methods across it.
sweep:
  V12: [160, 800]
  T_R: {start: 25, stop: 475, num: 91}
system:
  frequencies: [1600, 1600]
  potential: [[1600, V12], [V12, 1600]]
baths:
  L:
    temperature: 275
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [320, 160]
  R:
    temperature: T_R
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [160, 320]
stages: [comparison]
