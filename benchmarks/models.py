"""The studies that are timed."""

import numpy as np


def junction(bond=800.0, right=475.0, damping=6400.0, left=275.0, **more):
    """The paper's model."""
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
    """Fig. 2."""
    return junction(
        right=500.0, left=50.0, initial={"position": [-2.0, -2.0]}, times=np.linspace(0, stop, times)
    )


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
