"""The studies that are timed."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES, REFERENCE = ROOT / "config" / "examples", ROOT / "tests" / "reference"


def junction(bond=800.0, right=475.0, damping=6400.0, left=275.0, **more):
    """Return the paper's model."""
    spectrum = {"kind": "brownian", "frequency": 1600.0, "damping": damping}
    return {
        "system": {"frequencies": [1600.0, 1600.0], "potential": [[1600.0, bond], [bond, 1600.0]]},
        "baths": {
            "L": {"temperature": left, "spectrum": spectrum, "coupling": [320.0, 160.0]},
            "R": {"temperature": right, "spectrum": spectrum, "coupling": [160.0, 320.0]},
        },
        **more,
    }


def grid(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


def temperature_sweep(bonds=100, temperatures=100):
    return junction("V12", "T_R", sweep={"V12": grid(160, 800, bonds), "T_R": grid(25, 475, temperatures)})


def damping_sweep(bonds=100, dampings=100):
    return junction(
        "V12", damping="gamma", sweep={"V12": grid(160, 800, bonds), "gamma": grid(1000, 8000, dampings)}
    )


def transient(times=2001, stop=600.0):
    """Return the study of the paper's Fig. 2."""
    return junction(right=500.0, left=50.0, initial={"position": [-2.0, -2.0]}, times=grid(0, stop, times))


def chain(modes):
    spectrum = {"kind": "brownian", "frequency": 2.0, "damping": 5.0}
    return {
        "units": "natural",
        "system": {"chain": {"modes": modes, "frequency": 1.0, "bond": -0.3}},
        "baths": {
            "left": {"temperature": 1.0, "spectrum": spectrum, "coupling": {1: 0.25}},
            "right": {"temperature": 0.3, "spectrum": spectrum, "coupling": {-1: 0.15}},
        },
    }


def bond_sweep(modes, bonds):
    """Return a chain whose bond is swept, so that no two points share any of their solving."""
    study = chain(modes)
    study["system"]["chain"]["bond"] = "bond"
    return study | {"sweep": {"bond": list(bonds)}, "stages": ["eom"]}


def bath_on_each(modes, temperature):
    spectrum = {"kind": "drude", "cutoff": 6.0}
    return {
        "units": "natural",
        "system": {"chain": {"modes": modes, "mass": 1, "spring": 1, "pinning": 0.5}},
        "baths": {
            "left": {"temperature": 1.2, "spectrum": spectrum, "friction": {1: 0.5}},
            "right": {"temperature": 0.15, "spectrum": spectrum, "friction": {-1: 0.5}},
            "site": {"each": "2..-2", "temperature": temperature, "spectrum": spectrum, "friction": 0.2},
        },
    }


def random_chains(modes, size):
    return {
        "units": "natural",
        "statistics": "classical",
        "ensemble": {"size": size, "seed": 1},
        "tolerance": 1e-4,
        "stages": ["landauer"],
        "system": {"chain": {"modes": modes, "mass": {"uniform": [0.5, 1.5]}, "spring": 1}},
        "baths": {
            "hot": {"temperature": 2, "spectrum": {"kind": "white"}, "friction": {1: 1}},
            "cold": {"temperature": 1, "spectrum": {"kind": "white"}, "friction": {-1: 1}},
        },
    }


def ohmic_cutoffs():
    spectrum = {"kind": "ohmic", "cutoff": "wc"}
    return {
        "units": "natural",
        "sweep": {"wc": grid(0.5, 5, 100)},
        "system": {"frequencies": [1.0, 1.1], "potential": [[1.0, 0.25], [0.25, 1.1]]},
        "baths": {
            "hot": {"temperature": 0.8, "spectrum": spectrum, "coupling": [0.2, 0]},
            "cold": {"temperature": 0.15, "spectrum": spectrum, "coupling": [0, 0.15]},
        },
    }
