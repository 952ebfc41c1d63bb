"""The two systems of units. Solvers work with ħ = k_B = 1, and in cm⁻¹ if the study is spectroscopic."""

from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True)
class Unit:
    label: str
    factor: float = 1.0  # a solver's number times this is the user's number


_PLAIN = {"number": Unit("1"), "entropy": Unit("k_B")}


@cache
def unit_system(name: str) -> dict[str, Unit]:
    """The unit of each quantity. In natural units, E is whatever energy the user calls 1."""
    if name == "natural":
        labels = {
            "energy": "E",
            "inverse_energy": "1/E",
            "energy_squared": "E^2",
            "temperature": "E/k_B",
            "time": "hbar/E",
            "current": "E^2/hbar",
            "conductance": "k_B E/hbar",
            "noise": "E^3/hbar",
            "third_cumulant": "E^4/hbar",
            "mass": "1",
            "stiffness": "1",
        }
        return _PLAIN | {quantity: Unit(label) for quantity, label in labels.items()}
    from scipy import constants

    joule = constants.h * constants.c * 100
    per_second = joule / constants.hbar
    return _PLAIN | {
        "energy": Unit("cm^-1"),
        "inverse_energy": Unit("cm"),
        "energy_squared": Unit("cm^-2"),
        "temperature": Unit("K", joule / constants.k),
        "time": Unit("fs", 1e15 / per_second),
        "current": Unit("W", joule * per_second),
        "conductance": Unit("W/K", constants.k * per_second),
        "noise": Unit("J^2/s", joule**2 * per_second),
        "third_cumulant": Unit("J^3/s", joule**3 * per_second),
        "mass": Unit("amu"),
        "stiffness": Unit("N/m", constants.atomic_mass * per_second**2),
    }
