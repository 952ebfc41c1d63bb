# A (4,4) carbon nanotube with one silicon atom, between two perfect tubes. The forces are Tersoff's.
system:
  masses: {file: data/nanotube/masses.txt}
  force_constants: {file: data/nanotube/device.npy, unit: eV/Å^2}
baths:
  left:
    temperature: 310
    lead: &tube
      unit: eV/Å^2
      masses: {file: data/nanotube/lead-masses.txt}
      onsite: {file: data/nanotube/onsite.npy}
      hopping: {file: data/nanotube/hopping-left.npy}
      contact: {file: data/nanotube/contact-left.npy}
  right:
    temperature: 290
    lead:
      <<: *tube
      hopping: {file: data/nanotube/hopping-right.npy}
      contact: {file: data/nanotube/contact-right.npy}
frequencies: {start: 5, stop: 1795, num: 180}
stages: [landauer, transport_curves]
