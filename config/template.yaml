# A study for mbo. Try it with `mbo check FILE`, then `mbo run FILE`.

units: spectroscopic    # cm^-1, K and fs. A number may name its own unit: 25 meV, 48 THz, 2 ps

sweep:                  # each name becomes a dimension of the results
  T_hot: {start: 320, stop: 600, num: 15}

system:                 # or chain: {modes, frequency, bond}, or masses and force_constants
  frequencies: [800, 900]
  potential: [[800, 200], [200, 900]]

baths:                  # any number, under any names
  cold:
    temperature: 300
    spectrum: {kind: drude, cutoff: 1000}     # or brownian, ohmic or table, or a list of them
    coupling: [150, 0]                        # one value a mode, a matrix, or {1: 150}
  hot:
    temperature: T_hot
    spectrum: {kind: brownian, frequency: 1000, damping: 3000}
    coupling: [0, 150]
    counterterm: true                         # cancels the bath's softening of the potential

initial:                # by default, each oscillator's ground state
  position: [1, 0]

times: {stop: 1000, num: 1001}                    # leave out for the steady state only
frequencies: {start: 0, stop: 2000, num: 401}     # leave out for no spectra
