"""Crystals, and stacks of their layers that are periodic in a plane.

A `Crystal` holds force constants in real space. A `Stacking` cuts it into principal layers along a direction,
and an `Interface` joins two half crystals through any number of layers. Each wave vector k in the plane then
makes a wire, whose blocks are the complex matrices `PlanarBlock.at(k)`.

Lengths are in Å. Force constants and masses may be in any units, and are never weighted by each other.
Nothing here has a batch axis.
"""
