# A probe on the middle of three modes. Where its current passes through zero,
# its temperature is what a thermometer would read there.
sweep:
  T_probe: {start: 100, stop: 500, num: 21}

system:
  frequencies: [400, 450, 400]
  potential:
    - [400, 120, 0]
    - [120, 450, 120]
    - [0, 120, 400]

baths:
  source:
    temperature: 450
    spectrum: {kind: ohmic, cutoff: 500}
    coupling: {1: 80}
  drain:
    temperature: 150
    spectrum: {kind: ohmic, cutoff: 500}
    coupling: {3: 80}
  probe:
    temperature: T_probe
    spectrum: {kind: brownian, frequency: 450, damping: 300}
    coupling: {2: 20}

times: {stop: 2 ps, num: 801}
frequencies: {stop: 800, num: 801}
