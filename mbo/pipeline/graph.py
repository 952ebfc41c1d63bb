"""The stages: what each reads, and which keys of a study it depends on."""

from collections.abc import Iterable
from dataclasses import dataclass

_MODEL = ("units", "sweep", "system", "baths")
_DECOMPOSED = (*_MODEL, "decomposition")
_DYNAMICS = (*_DECOMPOSED, "initial", "times", "store")


@dataclass(frozen=True)
class Stage:
    upstream: tuple[str, ...]
    keys: tuple[str, ...]  # these include the keys of everything upstream


STAGES = {
    "decomposition": Stage((), _DECOMPOSED),
    "response": Stage(("decomposition",), (*_DECOMPOSED, "times", "frequencies", "store")),
    "eom": Stage(("decomposition",), _DYNAMICS),
    "dif": Stage(("decomposition",), (*_DECOMPOSED, "frequencies")),
    "landauer": Stage((), (*_MODEL, "frequencies")),
    "comparison": Stage(("decomposition", "eom", "dif", "landauer"), (*_DYNAMICS, "frequencies")),
    "observables": Stage(("eom",), _DYNAMICS),
    "density": Stage(("response", "eom"), (*_DYNAMICS, "frequencies", "density_matrix")),
    "bath_fit": Stage(("decomposition",), _DECOMPOSED),
}


def with_upstream(names: Iterable[str]) -> list[str]:
    """These stages and all that they need, in an order in which they can run."""
    needed = set(names)
    for name in reversed(STAGES):
        if name in needed:
            needed.update(STAGES[name].upstream)
    return [name for name in STAGES if name in needed]
