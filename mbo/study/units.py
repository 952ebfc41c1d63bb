"""The two systems of units. Solvers work with ħ = k_B = 1, and in cm⁻¹ if the study is spectroscopic."""

from dataclasses import dataclass
from math import pi

# Exact in the SI, but for CODATA's atomic mass of 2022.
PLANCK, LIGHT, BOLTZMANN, ATOMIC_MASS = 6.62607015e-34, 299792458.0, 1.380649e-23, 1.66053906892e-27
_ELECTRONVOLT = 1.602176634e-19
_JOULE = PLANCK * LIGHT * 100  # of one cm⁻¹
_PER_SECOND = _JOULE / (PLANCK / (2 * pi))

# A quantity's spectroscopic unit and its factor, then its natural unit, where E is the energy called 1.
QUANTITIES = {
    "number": ("1", 1.0, "1"),
    "entropy": ("k_B", 1.0, "k_B"),
    "energy": ("cm^-1", 1.0, "E"),
    "inverse_energy": ("cm", 1.0, "1/E"),
    "temperature": ("K", _JOULE / BOLTZMANN, "E/k_B"),
    "time": ("fs", 1e15 / _PER_SECOND, "hbar/E"),
    "current": ("W", _JOULE * _PER_SECOND, "E^2/hbar"),
    "spectral_current": ("W cm", _JOULE * _PER_SECOND, "E/hbar"),
    "conductance": ("W/K", BOLTZMANN * _PER_SECOND, "k_B E/hbar"),
    "noise": ("J^2/s", _JOULE**2 * _PER_SECOND, "E^3/hbar"),
    "third_cumulant": ("J^3/s", _JOULE**3 * _PER_SECOND, "E^4/hbar"),
    "mass": ("amu", 1.0, "1"),
    "length": ("angstrom", 1.0, "1"),
    "rate": ("cm^-1", 1.0, "E"),
    "stiffness": ("N/m", ATOMIC_MASS * _PER_SECOND**2, "1"),
    "quartic": (
        "eV/angstrom^4",
        _JOULE / _ELECTRONVOLT * (1e-20 * ATOMIC_MASS * _PER_SECOND**2 / _JOULE) ** 2,
        "1",
    ),
}


@dataclass(frozen=True)
class Unit:
    label: str
    factor: float  # a solver's number times this is the user's number


@dataclass(frozen=True)
class Units:
    name: str

    def __post_init__(self) -> None:
        if self.name not in ("spectroscopic", "natural"):
            raise ValueError(f"{self.name!r} is no system of units.")

    @property
    def natural(self) -> bool:
        return self.name == "natural"

    def __getitem__(self, quantity: str) -> Unit:
        label, factor, natural = QUANTITIES[quantity]
        return Unit(natural, 1.0) if self.natural else Unit(label, factor)
