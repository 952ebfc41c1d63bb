# Current against the length of a chain. A perfect chain is ballistic: the current levels off,
# and the temperature is flat between the ends.
units: natural

sweep:
  N: [2, 3, 4, 6, 8, 12, 16, 24, 32]

system:
  chain: {modes: N, frequency: 1.0, bond: -0.3}

baths:
  hot:
    temperature: 1.0
    spectrum: {kind: drude, cutoff: 3.0}
    coupling: {1: 0.6}        # the first mode
    counterterm: true
  cold:
    temperature: 0.3
    spectrum: {kind: drude, cutoff: 3.0}
    coupling: {-1: 0.6}       # the last mode
    counterterm: true
