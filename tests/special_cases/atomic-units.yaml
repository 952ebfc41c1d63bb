# In the unit of a force constant, `au` is the bohr.
system:
  masses: [12, 12]
  force_constants: {values: [[0.0411634, -0.0205817], [-0.0205817, 0.0411634]], unit: Ry/au^2}
baths:
  hot: {temperature: 320, spectrum: {kind: white}, friction: {1: 10}}
  cold: {temperature: 280, spectrum: {kind: white}, friction: {2: 10}}
