# A three-atom bridge between a metal contact, whose phonons are tabulated, and a solvent.
# The numbers are of a realistic size, but belong to no particular molecule.
sweep:
  T_contact: {start: 100, stop: 600, num: 11}

system:
  masses: [197, 32, 12]       # amu: a surface atom, a sulphur anchor and a carbon
  force_constants:
    unit: mdyn/Å
    values:
      - [2.2, -0.6, 0.0]
      - [-0.6, 1.4, -0.8]
      - [0.0, -0.8, 1.1]

baths:
  contact:
    temperature: T_contact
    spectrum: {kind: table, file: contact-phonons.csv}
    coupling: {1: 1.0}        # a table is taken as it stands, so this is a plain factor
    counterterm: true
  solvent:
    temperature: 300 K
    spectrum: {kind: drude, cutoff: 6 THz}
    coupling: {-1: 10 meV}
    counterterm: true

frequencies: {stop: 600, num: 1201}
