"""How many digits the currents of seeded random models have, and whether any is wrong without a warning."""

import warnings

import numpy as np

import mbo
from benchmarks.timing import report

MODELS = 1000


def random_model(random):
    """Draw 1 to 4 modes near the frequency 1, and 2 or 3 Brownian or Drude baths, from weak to strong."""

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    modes = int(random.integers(1, 5))
    root, baths = random.normal(size=(modes, modes)), {}
    for number in range(random.integers(2, 4)):
        factor = random.normal(size=(modes, random.integers(1, modes + 1)))
        brownian = {"kind": "brownian", "frequency": between(0.1, 10), "damping": between(0.03, 30)}
        baths[f"b{number}"] = {
            "temperature": between(0.03, 10),
            "spectrum": brownian if random.random() < 0.5 else {"kind": "drude", "cutoff": between(0.1, 100)},
            "coupling": factor @ factor.T / (factor**2).sum() * between(1e-3, 1),
            "counterterm": True,
        }
    system = {
        "frequencies": random.uniform(0.5, 1.5, modes),
        "potential": np.eye(modes) + 0.2 * root @ root.T,
    }
    return {"units": "natural", "system": system, "baths": baths}


def digits():
    """Count the digits to which the EOM and DIF agree with Landauer."""
    random, errors, silent, verdicts = np.random.default_rng(0), [], [], []
    for _ in range(MODELS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mbo.AccuracyWarning)
            found = mbo.solve(random_model(random) | {"stages": ["comparison"]})
        errors.append(float(found["comparison"]["discrepancy"]))
        silent.append(not (found["eom"].attrs["warnings"] and found["dif"].attrs["warnings"]))
        verdicts.append(found["comparison"]["verdict"].item())
    errors, worst = np.array(errors), np.max(np.array(errors)[silent])
    text = (
        f"{np.mean(errors < 1e-8):.1%} of {MODELS:,} reach 8 digits and {np.mean(errors < 1e-6):.1%} "
        "reach 6; "
        f"{verdicts.count('confirmed')} confirmed, {verdicts.count('failed')} failed; "
        f"the worst with no warning is off by {worst:.0e} (at most 1e-4)"
    )
    yield report("random models", text, worst <= 1e-4 and "failed" not in verdicts)
