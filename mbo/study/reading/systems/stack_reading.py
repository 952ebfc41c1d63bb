"""Reads `system.crystal` with its layers, and the `lead` of a bath that is one of its halves."""

from typing import Any

from mbo.study import limits
from mbo.study.baths.crystal_halves import Half
from mbo.study.formats.text import folded, plain, shown
from mbo.study.origin import Key
from mbo.study.reading.keys.bath_keys import HALF
from mbo.study.reading.keys.system_keys import CRYSTAL, LAYER, LAYER_GROUP
from mbo.study.reading.systems.crystal_reading import read_cut_crystal
from mbo.study.reading.values import MASS, Reader, Role
from mbo.study.sweep.entries import MODE, Entry
from mbo.study.systems.crystal_layers import Layer, RepeatedLayers
from mbo.study.systems.crystal_stack import CrystalStack

_KEY = ("system", "crystal")
_COUNT = Role(lowest=0, highest=limits.PERIODS, whole=True)


def read_crystal_stack(reader: Reader, value: Any) -> CrystalStack:
    """Read `system.crystal`."""
    if not isinstance(value, dict):
        raise reader.error(_KEY, "expected a file and a direction, as in {file: NAME, direction: [0, 0, 1]}.")
    typed = reader.section(value, _KEY, CRYSTAL)
    cut = read_cut_crystal(reader, typed, _KEY)
    layers = [
        _read_group(reader, item, key, cut.forces.elements)
        if _is_a_group(item)
        else _read_layer(reader, item, key, cut.forces.elements)
        for key, item in _listed(reader, typed.get("layers", []), (*_KEY, "layers"))
    ]
    return CrystalStack(direction=cut.direction, forces=cut.forces, layers=layers)


def read_half(reader: Reader, value: Any, key: Key, crystal: CrystalStack) -> Half:
    """Read the `lead` of a bath that is half of the crystal."""
    if not (isinstance(value, dict) and "side" in map(folded, value)):
        raise reader.error(
            key, "with a crystal, a lead is one of its halves. Write {side: left} or {side: right}."
        )
    typed = reader.section(value, key, HALF)
    is_left = reader.option(typed, (*key, "side"), HALF) == "left"
    return Half(
        "left" if is_left else "right", read_masses(reader, typed, key, crystal.forces.elements, None)
    )


def _listed(reader: Reader, value: Any, key: Key) -> list[tuple[Key, Any]]:
    if not isinstance(value, list):
        raise reader.error(key, "expected a list of layers, such as [{periods: 2, masses: {Si: 72.63}}].")
    return [((*key, index), item) for index, item in enumerate(value)]


def _is_a_group(value: Any) -> bool:
    return isinstance(value, dict) and bool(LAYER_GROUP.by_name.keys() & set(map(folded, value)))


def _read_group(reader: Reader, value: Any, key: Key, elements: list[str]) -> RepeatedLayers:
    typed = reader.section(value, key, LAYER_GROUP)
    layers = []
    for place, item in _listed(reader, typed["layers"], (*key, "layers")):
        if _is_a_group(item):
            raise reader.error(
                place, "a repeated group cannot hold another. Write out the inner one's layers."
            )
        layers.append(_read_layer(reader, item, place, elements))
    return RepeatedLayers(reader.number(typed["repeat"], (*key, "repeat"), _COUNT), layers)


def _read_layer(reader: Reader, value: Any, key: Key, elements: list[str]) -> Layer:
    typed = reader.section(value, key, LAYER)
    per = reader.option(typed, (*key, "per"), LAYER)
    return Layer(
        reader.number(typed["periods"], (*key, "periods"), _COUNT, mode=MODE),
        read_masses(reader, typed, key, elements, MODE),
        "layer" if per == "layer" else None,
    )


def read_masses(
    reader: Reader, section: dict[str, Any], key: Key, elements: list[str], mode: str | None
) -> dict[str, Entry] | None:
    """Read the `masses` of a section, and return them by the symbols of the crystal's elements."""
    key, value = (*key, "masses"), section.get("masses", {})
    symbols = {folded(element): element for element in elements}
    if not isinstance(value, dict):
        raise reader.error(key, f"expected masses by element, such as {{{elements[0]}: 72.63}}.")
    masses = {}
    for name, mass in reader.keys_of(value, key, "").items():
        if name not in symbols:
            typed_name = next(plain(word) for word in value if folded(word) == name)
            raise reader.error(
                (*key, name),
                f"the crystal has no {shown(typed_name)}. Name the element whose mass is to change, which is "
                f"{' or '.join(symbols.values())}, and give it the new mass.",
            )
        masses[symbols[name]] = reader.number(mass, (*key, symbols[name]), MASS, mode=mode)
    return masses or None
