"""Reads the key `approximations`, and refuses it for a model that has no master equation."""

from typing import Any

from mbo.methods.master_equations.generators import KINDS, has_normal_modes
from mbo.study.block import Block
from mbo.study.origin import Key
from mbo.study.reading.keys.study_keys import APPROXIMATIONS
from mbo.study.reading.values import Reader
from mbo.study.study import Approximations, Study

_KEY = ("approximations",)


def read_approximations(reader: Reader, value: Any) -> Approximations:
    """Read one kind of master equation, a list of kinds, or a mapping with `kinds` and `lamb_shift`."""
    key: Key = _KEY
    lamb_shift = APPROXIMATIONS["lamb_shift"].default
    if isinstance(value, dict):
        typed = reader.section(value, key, APPROXIMATIONS)
        lamb_shift = reader.option(typed, (*key, "lamb_shift"), APPROXIMATIONS)
        key, value = (*key, "kinds"), typed.get("kinds", APPROXIMATIONS["kinds"].default)
    names = value if isinstance(value, list) else [value]
    if not names:
        raise reader.error(key, f"the list is empty. Name some of {', '.join(KINDS)}, or remove this key.")
    kinds = [reader.choice(name, (*key, index), KINDS) for index, name in enumerate(names)]
    if len(set(kinds)) < len(kinds):
        raise reader.error(key, "a master equation is repeated. Give each once.")
    return Approximations(kinds, lamb_shift)


def check_approximations(study: Study) -> None:
    """Refuse master equations that have no meaning anywhere in the sweep. The stage marks single points."""
    if study.approximations is None:
        return
    for applies, reason, other_key in (
        (study.drive, "these master equations are for a Hamiltonian that is constant in time", "drive"),
        (study.protocol, "these master equations are for a model that is constant in time", "protocol"),
        (study.classical, "these master equations are quantum, and the model is classical", "statistics"),
        (study.quartic, "quartic terms leave no exact answer to compare with", "quartic"),
        (study.has_probes, "a probe's temperature balances only the exact currents", "the probes"),
    ):
        if applies:
            raise study.document.error(_KEY, f"{reason}. Remove this key, or {other_key}.")
    for kind in study.approximations.kinds:
        regions = study.distinct_regions(study.model_names | {study.swept_length or ""})
        if not any(has_normal_modes(Block(study, region).model, kind).any() for region in regions):
            raise study.document.error(
                _KEY,
                f"the {kind} equation takes its rates at the frequencies of normal modes, but without its "
                "baths the system has a free motion, or a mode whose energy is not positive. Pin that "
                f"motion, or remove {kind}.",
            )
