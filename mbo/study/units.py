"""The two systems of units in which a study can be stated, and the unit of each quantity in them.

The solvers work with ħ = k_B = 1. In a spectroscopic study their energies are in cm⁻¹ and their masses in
amu, and a factor takes each other quantity to its usual unit. In a natural study every factor is 1.
"""

from dataclasses import dataclass
from math import pi

# These are in SI units, in which all are exact but for the atomic mass, which is CODATA's of 2022.
PLANCK = 6.62607015e-34
LIGHT = 299792458.0
BOLTZMANN = 1.380649e-23
ATOMIC_MASS = 1.66053906892e-27
ELECTRONVOLT = 1.602176634e-19
_SQUARE_ANGSTROM = 1e-20
_JOULE = PLANCK * LIGHT * 100  # The energy of 1 cm⁻¹.
_PER_SECOND = _JOULE / (PLANCK / (2 * pi))  # The angular frequency of 1 cm⁻¹.
STIFFNESS_UNIT = ATOMIC_MASS * _PER_SECOND**2  # This many N/m give 1 amu the frequency 1 cm⁻¹.

# A quantity's spectroscopic unit and its factor, then its natural unit, where E is the energy called 1.
QUANTITIES = {
    "number": ("1", 1.0, "1"),
    "entropy": ("k_B", 1.0, "k_B"),
    "energy": ("cm^-1", 1.0, "E"),
    "inverse_energy": ("cm", 1.0, "1/E"),
    "temperature": ("K", _JOULE / BOLTZMANN, "E/k_B"),
    "inverse_temperature_squared": ("1/K^2", (BOLTZMANN / _JOULE) ** 2, "k_B^2/E^2"),
    "time": ("fs", 1e15 / _PER_SECOND, "hbar/E"),
    "current": ("W", _JOULE * _PER_SECOND, "E^2/hbar"),
    "spectral_current": ("W cm", _JOULE * _PER_SECOND, "E/hbar"),
    "conductance": ("W/K", BOLTZMANN * _PER_SECOND, "k_B E/hbar"),
    "flux": ("W/m^2", _JOULE * _PER_SECOND / _SQUARE_ANGSTROM, "E^2/hbar"),
    "conductance_per_area": ("W/(m^2 K)", BOLTZMANN * _PER_SECOND / _SQUARE_ANGSTROM, "k_B E/hbar"),
    "noise": ("J^2/s", _JOULE**2 * _PER_SECOND, "E^3/hbar"),
    "third_cumulant": ("J^3/s", _JOULE**3 * _PER_SECOND, "E^4/hbar"),
    "mass": ("amu", 1.0, "1"),
    "length": ("angstrom", 1.0, "1"),
    "rate": ("cm^-1", 1.0, "E"),
    "stiffness": ("N/m", STIFFNESS_UNIT, "1"),
    "quartic": (
        "eV/angstrom^4",
        _JOULE / ELECTRONVOLT * (_SQUARE_ANGSTROM * ATOMIC_MASS * _PER_SECOND**2 / _JOULE) ** 2,
        "1",
    ),
}


@dataclass(frozen=True)
class Unit:
    """A unit, with the factor that takes a solver's number to the number in this unit."""

    label: str
    factor: float


_UNITS = {
    "spectroscopic": {name: Unit(label, factor) for name, (label, factor, _) in QUANTITIES.items()},
    "natural": {name: Unit(label, 1.0) for name, (_, _, label) in QUANTITIES.items()},
}


@dataclass(frozen=True)
class Units:
    """A system of units, "spectroscopic" or "natural". Indexing it by a quantity gives that one's `Unit`."""

    name: str

    def __post_init__(self) -> None:
        if self.name not in _UNITS:
            raise ValueError(f"{self.name!r} is no system of units.")

    @property
    def natural(self) -> bool:
        """Tell whether numbers are taken as they stand, with ħ = k_B = 1 and no scale."""
        return self.name == "natural"

    def __getitem__(self, quantity: str) -> Unit:
        return _UNITS[self.name][quantity]
