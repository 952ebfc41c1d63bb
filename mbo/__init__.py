"""Exact dynamics and heat transport for multimode Brownian oscillators.

A *study* describes a system of oscillators, its baths and what to compute. It is a YAML file, or a mapping
with the same keys.

- `solve` computes a study in memory, and `load` reads the results of `mbo run`.
- `summary` puts those results into words, and `plot` draws them.
- `prepare` turns a study into a fast function of its parameters, for optimisers and fits.
- `master_equation` and `to_qobj` give operators and states, for use with QuTiP.
- `Spectrum` and `parameter` define a spectral density of your own.
- `StudyError` reports a mistake in a study, and `AccuracyWarning` a doubt about a result.
- `SNAKEFILE` is the path of the workflow, for use as a module of your own Snakemake workflow.

These names are the public interface. The submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mbo.errors import AccuracyWarning, StudyError

if TYPE_CHECKING:
    from mbo.figures.plotting import plot
    from mbo.jobs.locations import SNAKEFILE
    from mbo.model.spectra.spectrum import Spectrum, parameter
    from mbo.pipeline.in_memory import solve
    from mbo.pipeline.loading import load
    from mbo.pipeline.operators import master_equation, to_qobj
    from mbo.pipeline.prepared import prepare
    from mbo.reports.summarising import summary

__version__ = "0.1.0"
__all__ = [
    "SNAKEFILE",
    "AccuracyWarning",
    "Spectrum",
    "StudyError",
    "load",
    "master_equation",
    "parameter",
    "plot",
    "prepare",
    "solve",
    "summary",
    "to_qobj",
]

# The module of each name that is loaded on first use, so that the command line and the Snakefile can start
# without NumPy.
_LAZY_MODULES = {
    "SNAKEFILE": "mbo.jobs.locations",
    "Spectrum": "mbo.model.spectra.spectrum",
    "parameter": "mbo.model.spectra.spectrum",
    "solve": "mbo.pipeline.in_memory",
    "prepare": "mbo.pipeline.prepared",
    "load": "mbo.pipeline.loading",
    "summary": "mbo.reports.summarising",
    "plot": "mbo.figures.plotting",
    "master_equation": "mbo.pipeline.operators",
    "to_qobj": "mbo.pipeline.operators",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'mbo' has no attribute {name!r}")
    return getattr(import_module(_LAZY_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
