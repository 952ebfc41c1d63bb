"""All stages. Each is loaded by its name, so that one stage's code is no part of another's fingerprint."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mbo.datasets.declaration import Size, Stage
from mbo.datasets.layout import Layout
from mbo.errors import StudyError
from mbo.results.provenance import identity
from mbo.study import limits
from mbo.study.display import Display
from mbo.study.formats.text import shown, suggestion
from mbo.study.study import Study

if TYPE_CHECKING:
    from mbo.results.storage import Stored

# In an order in which they can run.
STAGES = [
    "model",
    "decomposition",
    "response",
    "eom",
    "dif",
    "landauer",
    "fourier",
    "comparison",
    "observables",
    "density",
    "bath_fit",
    "transport_curves",
]


# Those that have a module of their own under a drive, such as driven_eom.py.
_DRIVEN = ("model", "response", "eom", "landauer", "fourier", "comparison")


def module_of(name: str, study: Study | None) -> str:
    if name not in STAGES:
        raise StudyError(
            f"{shown(name)} is not a stage.{suggestion(name, STAGES)} The stages are {', '.join(STAGES)}."
        )
    if study and study.drive and name in _DRIVEN:
        return f"mbo.stages.driven_{name}"
    if study and name == "model" and (study.quartic or study.probes.any()):
        return "mbo.stages.settled_model"
    return f"mbo.stages.{name}"


def stage_named(name: str, study: Study | None = None) -> Stage:
    """As a study runs it, or else for a static harmonic model."""
    return _declared_in(module_of(name, study))


@cache
def _declared_in(module: str) -> Stage:
    return import_module(module).STAGE


def with_upstream(names: Iterable[str], study: Study) -> list[str]:
    """These stages and all that they need."""
    waiting, needed = list(names), set[str]()
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting += stage_named(name, study).reads
    return [name for name in STAGES if name in needed]


def obstacle_to(name: str, study: Study) -> str | None:
    stages = with_upstream([name], study)
    found = (stage_named(stage, study).obstacle(study) or _too_large(stage, study) for stage in stages)
    return next(filter(None, found), None)


def _too_large(name: str, study: Study) -> str | None:
    """Landauer's route is the last to go, and is refused by its memory as a whole study is."""
    if study.modes < 1000 or name in ("model", "landauer"):
        return None
    if study.modes > limits.MODES:
        return f"all methods but Landauer's take up to {limits.MODES:,} modes. Use the landauer stage."
    memory = stage_named(name, study).cost(Size(study), (1,) * len(study.shape)).memory
    if memory > limits.POINT_BYTES and study.times is None and study.frequencies is None:
        return (
            f"the {name} stage would need {limits.size_in_words(memory)} of memory. Use the landauer stage."
        )
    return None


def runs_by_default(name: str, study: Study) -> bool:
    return not obstacle_to(name, study) and all(
        stage_named(own, study).by_default(study) for own in with_upstream([name], study)
    )


@lru_cache(maxsize=len(STAGES))
def layout_of(name: str, study: Study) -> Layout:
    """A stage sees only the keys that it depends on."""
    stage, keys = (
        stage_named(name, study),
        {key for upstream in with_upstream([name], study) for key in stage_named(upstream, study).keys},
    )
    return Layout(name, study.restricted(keys), stage.variables, stage.dimensions, module_of(name, study))


def identities(study: Study, names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The attributes that identify the result of each stage, and of all that they need."""
    found: dict[str, dict[str, Any]] = {}
    for name in with_upstream(names, study):
        upstream = {source: found[source]["fingerprint"] for source in stage_named(name, study).reads}
        found[name] = identity(layout_of(name, study), upstream)
    return found


def open_result(path: Path, display: Display | None = None) -> "Stored":
    from mbo.results.storage import Stored  # netCDF4 is slow to import, and `mbo check` needs none

    return Stored.open(
        path, lambda name, study: layout_of(name, replace(study, display=display or Display()))
    )
