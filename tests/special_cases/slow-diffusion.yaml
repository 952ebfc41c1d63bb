# At T = 0 a free particle spreads as <Q^2> = const + (2/pi) ln t, so it feels the noise down to a frequency of 1/t.
units: natural
system: {frequencies: [1], potential: [[0]]}
baths:
  b: {temperature: 0, spectrum: {kind: drude, cutoff: 10}, friction: [1]}
initial: {covariance: [[0.5, 0], [0, 0.5]]}
times: [1.0e+4, 1.0e+5, 1.0e+6, 1.0e+7, 1.0e+8, 1.0e+9]
