"""Which figures there are, and the stages that each is drawn from. This imports no matplotlib."""

import numpy as np

from mbo.datasets.stored_vibrations import follows_vibrations
from mbo.datasets.variables import is_cycle
from mbo.figures.captions import CAPTIONS
from mbo.methods.registry import exact_methods_for
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.study import Study
from mbo.study.systems.systems import Chain

PAPER_FIGURES = {
    "fig1": ("paper-transient", ["response"]),
    "fig2": ("paper-transient", ["eom"]),
    "fig3": ("paper-spectra", ["dif"]),
    "fig4": ("paper-currents", ["eom", "dif"]),
    "fig5": ("paper-currents", ["comparison"]),
}
STUDY_FIGURES = [kind for kind in CAPTIONS if kind not in PAPER_FIGURES]
MOST_BATHS = 12  # more baths in one figure cannot be told apart
_FEWEST_CELLS = 5  # along each side of a colour map. Fewer values read better as curves
_MOST_PAIRED_MODES = 64  # The figure of negativity ranks every pair of modes, which is slow for more.


def figures_of(study: Study, stages: list[str]) -> dict[str, list[str]]:
    """Return the figures that suit a study, each with those of the `stages` that it is drawn from.

    A figure's name is its kind, followed by a hyphen and a number if there are several of that kind.
    """
    varied, baths = [size for size in study.shape[: len(study.swept_names)] if size > 1], len(study.baths)
    flows, methods = not study.is_in_equilibrium, exact_methods_for("steady_current")
    in_time = (
        study.times is not None and len(study.times) > 1 and study.stores_matrices and study.starts_gaussian
    )
    # A loss channel has no spectrum to draw.
    fitted = [
        number for number, bath in enumerate(study.baths.values(), 1) if not isinstance(bath, LossyBath)
    ]
    chosen = np.linspace(1, len(fitted), min(len(fitted), MOST_BATHS)).round().astype(int)
    numbers = [fitted[place - 1] for place in chosen]
    suited = {
        **{f"bath-{number}": ["bath_fit"] for number in numbers},
        "transient": ["eom"] if study.times else [],
        "lifetimes": ["response"] if study.times and follows_vibrations(study) else [],
        "spectra": ["dif", "response", "landauer"] if study.frequencies else [],
        "output_spectrum": ["fourier"] if study.frequencies and study.has_loss else [],
        "currents": methods if flows and not study.ensemble else [],
        "ensemble": methods if flows and study.ensemble else [],
        "current_map": methods if flows and sum(size >= _FEWEST_CELLS for size in varied) > 1 else [],
        "cumulants": ["landauer"] if flows and not study.has_loss else [],
        "spectral_current": ["transport_curves"] if flows else [],
        "conductance": ["transport_curves"],
        "comparison": ["comparison"] if flows and varied else [],
        "equilibrium": ["fourier", "response"] if not flows and "fourier" in stages else [],
        "approximations": ["approximations", "eom"] if "approximations" in stages else [],
        "populations": ["density"],
        "wigner": ["density"],
        "temperature_profile": ["fourier"]
        if (baths > 1 and not study.structure and (study.modes > 2 or isinstance(study.system, Chain)))
        else [],
        "molecule": ["fourier"] if study.structure is not None else [],
        "eigenchannels": ["transport_curves"] if study.is_a_junction else [],
        "negativity": ["eom", "response"]
        if (
            "observables" in stages
            and not (study.classical or study.structure)
            and 1 < study.modes <= _MOST_PAIRED_MODES
            and bool(varied or in_time)
        )
        else [],
    }
    if study.drive:  # the others show what only a static model has
        static = ("cumulants", "temperature_profile", "molecule", "negativity")
        suited = {name: needed for name, needed in suited.items() if name not in static}
        suited["cycle"] = ["eom", "cycle_curves"]
    if study.protocol:  # the others show a static model, or a drive
        of_a_cycle = ("currents", "ensemble", "current_map") * study.protocol.repeat
        kept = ("populations", "wigner", *of_a_cycle, *(f"bath-{number}" for number in numbers))
        suited = {name: needed for name, needed in suited.items() if name in kept}
        suited |= {"protocol": ["eom"] if study.times else [], "strokes": ["eom"]}
        suited |= {"period": ["eom"], "loop": ["eom"]} if study.protocol.repeat else {}
    if study.is_closed:  # the others show a steady state or a bath
        kept = (
            "protocol",
            *["strokes"] * (not is_cycle(study)),
            "transient",
            "populations",
            "wigner",
            *["negativity"] * in_time,
        )
        suited = {name: needed for name, needed in suited.items() if name in kept}
    if study.has_loss:  # there are no local temperatures
        suited |= {"temperature_profile": [], "molecule": []}
    if not study.has_a_model:  # all of those show a finite model
        suited = {}
    if study.is_an_interface:
        suited |= {
            "interface_transmission": ["transport_curves"],
            "interface_conductance": ["transport_curves"],
            "interface_sweep": ["landauer"] if varied else [],
        }
    available = {name: [stage for stage in needed if stage in stages] for name, needed in suited.items()}
    return {name: [*needed, "model"] for name, needed in available.items() if needed}
