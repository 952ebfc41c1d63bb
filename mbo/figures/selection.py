"""Which figures there are, and the stages that each is drawn from. This imports no matplotlib."""

from mbo.methods.agreement import METHODS
from mbo.study.study import Study
from mbo.study.systems import Chain

PAPER_FIGURES = {
    "fig1": ("paper-transient", ["response"]),
    "fig2": ("paper-transient", ["eom"]),
    "fig3": ("paper-spectra", ["dif"]),
    "fig4": ("paper-currents", ["eom", "dif"]),
    "fig5": ("paper-currents", ["comparison"]),
}
STUDY_FIGURES = (
    "bath",
    "transient",
    "spectra",
    "currents",
    "current_map",
    "comparison",
    "populations",
    "wigner",
    "temperature_profile",
    "negativity",
)


def figures_of(study: Study, stages: list[str]) -> dict[str, list[str]]:
    """The figures that suit a study. A name is its kind, then perhaps a hyphen and a number."""
    varied = [size for size in study.shape if size > 1]
    methods = list(METHODS)
    suited = {
        **{f"bath-{number}": ["bath_fit"] for number in range(1, len(study.baths) + 1)},
        "transient": ["eom"] * bool(study.times),
        "spectra": ["dif", "response", "landauer"] * bool(study.frequencies),
        "currents": methods * (len(study.baths) > 1),
        "current_map": methods * (len(study.baths) > 1 and sum(size >= 5 for size in varied) > 1),
        "comparison": ["comparison"] * bool(varied),
        "populations": ["density"],
        "wigner": ["density"],
        "temperature_profile": ["observables"] * (study.modes > 2 or isinstance(study.system, Chain)),
        "negativity": ["observables"] * (bool(varied) and study.modes > 1),
    }
    available = {name: [stage for stage in needed if stage in stages] for name, needed in suited.items()}
    return {name: needed for name, needed in available.items() if needed}
