# Figs. 1 and 2: two displaced modes relax between a cold and a hot bath.
system:
  frequencies: [1600, 1600]
  potential: [[1600, 800], [800, 1600]]
baths:
  L:
    temperature: 50
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [320, 160]
  R:
    temperature: 500
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [160, 320]
initial:
  position: [-2, -2]
times: {stop: 600, num: 2001}
stages: [response, comparison]
