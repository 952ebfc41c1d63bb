# At t = 0 the state is the one that was given, though its variances span 17 decades.
units: natural
system: {frequencies: [1, 1], potential: [[1, 0], [0, 1]]}
baths:
  b: {temperature: 0.01, spectrum: {kind: drude, cutoff: 10}, coupling: [0.05, 0.05]}
initial: {squeezing: [10, 10]}
times: [0]
