"""The list of stages, and which of them a study runs.

Each stage is loaded by its name, so that one stage's code is no part of another's fingerprint.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mbo.datasets.cost import Size
from mbo.datasets.declaration import Stage
from mbo.datasets.layout import Layout
from mbo.datasets.method_stage import stage_of
from mbo.errors import StudyError
from mbo.methods.registry import METHODS, method_named, module_of_method
from mbo.results.provenance import identity
from mbo.study import limits
from mbo.study.display import Display
from mbo.study.formats.text import shown, suggestion
from mbo.study.study import Study

if TYPE_CHECKING:
    from mbo.results.storage import Stored

# The stages stand in an order in which they can run.
STAGES = [
    "surface",
    "model",
    "decomposition",
    "response",
    "wave_vectors",
    "heat_per_area",
    *METHODS,
    "comparison",
    "observables",
    "equilibrium",
    "density",
    "approximations",
    "mode_currents",
    "bath_fit",
    "transport_curves",
    "cycle_curves",
    "derived",
]
_OF_A_CLOSED_SYSTEM = ("model", "decomposition", "response", "eom", "observables", "density", "derived")
# Landauer's formula needs only these stages, which take a model of any size that fits in memory.
_FOR_ANY_SIZE = ("surface", "model", "wave_vectors", "heat_per_area", "landauer")
_ALWAYS_FITS = 1000  # modes. No stage of a smaller model needs more memory than a point may have


@cache
def _declaration(name: str) -> tuple[Stage, tuple[str, ...]]:
    """Return a stage as it is declared, and the modules that declare it."""
    if name not in STAGES:
        raise StudyError(
            f"{shown(name)} is not a stage.{suggestion(name, STAGES)} The stages are {', '.join(STAGES)}."
        )
    if find_spec(module := f"mbo.stages.{name}"):
        return import_module(module).STAGE, (module,)
    return stage_of(method_named(name)), (stage_of.__module__, module_of_method(name))


def stage_named(name: str, study: Study | None = None) -> Stage:
    """Return a stage by its name. Given a study, its `reads` are all that it reads for that study."""
    stage = _declaration(name)[0]
    more = tuple(stage.optional_reads(study)) if study else ()
    return replace(stage, reads=stage.reads + more) if more else stage


def with_upstream(names: Iterable[str], study: Study) -> list[str]:
    """Return these stages and all that they need, in an order in which they can run."""
    waiting, needed = list(names), set[str]()
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting += stage_named(name, study).reads
    return [name for name in STAGES if name in needed]


def obstacle_to(name: str, study: Study) -> str | None:
    """Say why a study cannot run a stage or one that it needs, with the fix, or return None."""
    if study.is_closed and name not in _OF_A_CLOSED_SYSTEM:
        return f"the study has no bath, which the {name} stage needs. Add baths, or use the eom stage."
    if not study.has_a_model and stage_named(name).needs_a_model:
        return (
            f"the {name} stage needs a finite model, and a crystal has infinitely many modes. "
            "Use the landauer stage."
        )
    stages = with_upstream([name], study)
    obstacles = (stage_named(stage).obstacle(study) or _too_large(stage, study) for stage in stages)
    return next(filter(None, obstacles), None)


def _too_large(name: str, study: Study) -> str | None:
    """Say why a model is too large for a stage. Only the memory of a whole study limits Landauer's."""
    if study.modes < _ALWAYS_FITS or name in _FOR_ANY_SIZE:
        return None
    if study.modes > limits.MODES:
        return f"all methods but Landauer's take up to {limits.MODES:,} modes. Use the landauer stage."
    memory = stage_named(name).cost(Size(study), (1,) * len(study.shape)).memory
    if memory > limits.POINT_BYTES and study.times is None and study.frequencies is None:
        return (
            f"the {name} stage would need {limits.size_in_words(memory)} of memory. Use the landauer stage."
        )
    return None


def runs_by_default(name: str, study: Study) -> bool:
    """Tell whether a study that lists no stages runs this one."""
    needed = with_upstream([name], study)
    return not obstacle_to(name, study) and all(stage_named(stage).by_default(study) for stage in needed)


@lru_cache(maxsize=len(STAGES))
def layout_of(name: str, study: Study) -> Layout:
    """Return the layout of a stage's dataset, whose study has only the keys that the stage depends on."""
    stage, modules = _declaration(name)
    keys = {key for upstream in with_upstream([name], study) for key in stage_named(upstream).keys}
    defined = stage.variables_of(study)
    sources = stage_named(name, study).reads if defined else ()
    inherited = {dim: each for source in sources for dim, each in stage_named(source).dimensions.items()}
    return Layout(
        name,
        study.restricted(keys),
        stage.variables | defined,
        inherited | stage.dimensions,
        (*modules, *stage.further_modules(study)),
    )


def identities(study: Study, names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return the attributes that identify the result of each of these stages, and of all that they need."""
    stages = with_upstream(names, study)
    return identities_of((stage_named(name, study), layout_of(name, study)) for name in stages)


def identities_of(stages: Iterable[tuple[Stage, Layout]]) -> dict[str, dict[str, Any]]:
    """Return the attributes that identify the result of each stage, which must follow those that it reads."""
    attributes: dict[str, dict[str, Any]] = {}
    for stage, layout in stages:
        upstream = {source: attributes[source]["fingerprint"] for source in stage.reads}
        attributes[layout.stage] = identity(layout, upstream)
    return attributes


def open_result(path: Path, display: Display | None = None) -> "Stored":
    """Open a stored dataset, whose messages then quote numbers in the units of `display`."""
    from mbo.results.storage import Stored  # netCDF4 is slow to import, and `mbo check` needs none

    return Stored.open(
        path, lambda name, study: layout_of(name, replace(study, display=display or Display()))
    )
