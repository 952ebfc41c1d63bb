"""The two systems of units. Solvers work with ħ = k_B = 1, and in cm⁻¹ if the study is spectroscopic."""

from dataclasses import dataclass
from functools import cache

# In natural units, E is whatever energy the user calls 1.
_LABELS = {
    "number": ("1", "1"),
    "entropy": ("k_B", "k_B"),
    "energy": ("cm^-1", "E"),
    "inverse_energy": ("cm", "1/E"),
    "temperature": ("K", "E/k_B"),
    "time": ("fs", "hbar/E"),
    "current": ("W", "E^2/hbar"),
    "conductance": ("W/K", "k_B E/hbar"),
    "noise": ("J^2/s", "E^3/hbar"),
    "third_cumulant": ("J^3/s", "E^4/hbar"),
    "mass": ("amu", "1"),
    "stiffness": ("N/m", "1"),
}


@dataclass(frozen=True)
class Unit:
    label: str

    @property
    def factor(self) -> float:
        """A solver's number times this is the user's number."""
        return (
            _factors()[self.label] if self.label in ("K", "fs", "W", "W/K", "J^2/s", "J^3/s", "N/m") else 1.0
        )


@cache
def unit_system(name: str) -> dict[str, Unit]:
    return {quantity: Unit(labels[name == "natural"]) for quantity, labels in _LABELS.items()}


@cache
def _factors() -> dict[str, float]:
    from scipy import constants  # late, since it takes longer to import than a study takes to check

    joule = constants.h * constants.c * 100
    per_second = joule / constants.hbar
    return {
        "K": joule / constants.k,
        "fs": 1e15 / per_second,
        "W": joule * per_second,
        "W/K": constants.k * per_second,
        "J^2/s": joule**2 * per_second,
        "J^3/s": joule**3 * per_second,
        "N/m": constants.atomic_mass * per_second**2,
    }
