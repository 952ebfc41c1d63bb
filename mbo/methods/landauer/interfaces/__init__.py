"""Landauer's formula for the interface between two crystals.

Each wave vector k in the plane is a wire of its own. With A the area of the cell in the plane,

    flux = (1/A) ∫ dω/2π ω [n_left(ω) − n_right(ω)] ⟨𝒯(k, ω)⟩_k.

𝒯 has steps wherever a band begins, so the integral is a quasi-random sum over points (k, ω).

| module | job |
|---|---|
| `layer_recursion` | 𝒯(k, ω) at given points, with its checks |
| `zone_wedge` | the part of the Brillouin zone that symmetry leaves |
| `sampling_density` | where the points go, and their weights |
| `zone_sum` | `sample`, which sums one independent part, and what that costs |
| `interface_conductance` | `combine`, which turns the parts into the result |
"""

from mbo.methods.landauer.interfaces.interface_conductance import InterfaceConductance, combine
from mbo.methods.landauer.interfaces.zone_sum import Part, estimated_seconds, sample

__all__ = ["InterfaceConductance", "Part", "combine", "estimated_seconds", "sample"]
