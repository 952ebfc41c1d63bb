# An abrupt (001) interface between silicon and germanium. Both have the forces of Stillinger and Weber's
# silicon, so only the mass changes. Reading the file needs phonopy.
system:
  crystal: {file: data/silicon.yaml, direction: [0, 0, 1]}
baths:
  silicon: {temperature: 300, lead: {side: left}}
  germanium: {temperature: 300, lead: {side: right, masses: {Si: 72.63}}}
tolerance: 0.003  # The default of 1% leaves visible noise in the transmission.
display: {frequency: THz}
