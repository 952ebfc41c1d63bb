# A superlattice of germanium and silicon between two halves of silicon. It is always 16 cubic cells thick,
# so thicker films mean fewer interfaces. Reading the file needs phonopy.
sweep:
  cells: {values: [2, 4, 8, 16], label: cubic cells in a period of the superlattice}
system:
  crystal:
    file: data/silicon.yaml
    direction: [0, 0, 1]
    layers:
      - repeat: 16 / cells
        layers:
          - {periods: cells / 2, masses: {Si: 72.63}}
          - {periods: cells / 2}
baths:
  left: {temperature: 300, lead: {side: left}}
  right: {temperature: 300, lead: {side: right}}
display: {frequency: THz}
