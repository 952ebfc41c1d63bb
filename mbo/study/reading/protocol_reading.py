"""Reads `protocol` and the force that it may change, and refuses a protocol that cannot be solved.

The targets are declared before the model is read, so that each is converted where its parameter stands.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import chain, product
from typing import Any

import numpy as np

from mbo.errors import StudyError
from mbo.model.protocol import ENDS
from mbo.numerics.arrays import Array, diagonal, max_abs
from mbo.study import limits
from mbo.study.baths.contact_baths import FrictionBath
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.block import SAMPLED_SHARES, Block
from mbo.study.formats.text import folded, shown, suggestion
from mbo.study.origin import Key
from mbo.study.protocol_form import SHAPES, ChangedParameter, ProtocolForm, Stroke
from mbo.study.reading.keys.time_keys import PROTOCOL, STORED_COURSE, STROKE
from mbo.study.reading.per_mode import per_mode
from mbo.study.reading.sampling import thinned
from mbo.study.reading.values import ENERGY, Reader, Role
from mbo.study.study import Study
from mbo.study.sweep.entries import MODE, PerMode, Point, changes_in_time, names_in
from mbo.study.sweep.regions import Region, index_in_sweep
from mbo.study.systems.quadratic_terms import ends_of

_KEY = ("protocol",)
_DURATION = Role("time", lowest=0)
_SAME_VALUE = 1e-9  # Two values that differ by less than this share were typed alike, but for rounding.


def _typed_protocol(reader: Reader, value: Any) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the keys of the protocol and those of each stroke, as typed."""
    typed = reader.section(value, _KEY, PROTOCOL)
    strokes = [typed["strokes"]] if isinstance(typed["strokes"], dict) else typed["strokes"]
    if not isinstance(strokes, list) or not 0 < len(strokes) <= limits.STROKES:
        raise reader.error(
            (*_KEY, "strokes"),
            f"expected a list of 1 to {limits.STROKES} strokes, such as [{{duration: 2, to: {{k: 1.5}}}}].",
        )
    return typed, [
        reader.section(stroke, (*_KEY, "strokes", index), STROKE) for index, stroke in enumerate(strokes)
    ]


def declare_targets(reader: Reader, value: Any) -> None:
    """Tell the reader of the values to which the strokes take each parameter, as they were typed."""
    for index, stroke in enumerate(_typed_protocol(reader, value)[1]):
        key, targets = (*_KEY, "strokes", index, "to"), stroke.get("to", {})
        if not isinstance(targets, dict):
            raise reader.error(
                key, f"expected parameters with their new values, as in {{k: 2}}, but found {shown(targets)}."
            )
        for name, target in targets.items():
            if name in reader.uses:
                raise reader.error(
                    (*key, name),
                    f"{name} is swept, and so it cannot be changed. To sweep its value at t = 0, call the "
                    f"swept name {name}_start, and add {name}: {name}_start under parameters.",
                )
            if name not in reader.parameters:
                advice = suggestion(name, reader.parameters) or (
                    " Give its value at t = 0 under parameters, and put it in place of a number."
                )
                raise reader.error((*key, name), f"there is no such parameter.{advice}")
            reader.targets.setdefault(name, {})[index] = target


def read_force(reader: Reader, system: Any, sizes: list[int]) -> PerMode | None:
    """Read `force` from the section `system` as typed, or return None if it has none."""
    typed = reader.keys_of(system, ("system",), "").get("force")
    return None if typed is None else per_mode(reader, typed, ("system", "force"), ENERGY, sizes)


def read_protocol(reader: Reader, value: Any, sizes: list[int]) -> ProtocolForm:
    """Read the protocol of a system that has these numbers of modes. The model must have been read."""
    typed, typed_strokes = _typed_protocol(reader, value)
    if reader.is_size_swept(sizes):
        raise reader.error(_KEY, "with a protocol, the size of the system cannot be swept. Use --set.")
    for name, targets in reader.targets.items():
        if name not in reader.parameters_changed:
            raise reader.error(
                (*_KEY, "strokes", min(targets), "to", name),
                "this would change nothing. Put the parameter in place of a number in system, "
                "or make it the switch of a bath.",
            )
    strokes = [_stroke(reader, stroke, (*_KEY, "strokes", at)) for at, stroke in enumerate(typed_strokes)]
    changed = dict(_stored_courses(reader, typed.get("changed", {}))) | dict(_courses(reader))
    protocol = ProtocolForm(strokes, reader.option(typed, (*_KEY, "repeat"), PROTOCOL), changed or None)
    for index, name in enumerate(protocol.stroke_names):
        if name in protocol.stroke_names[:index]:
            raise reader.error((*_KEY, "strokes", index), f"two strokes are named {name}. Rename one.")
    return protocol


def _stroke(reader: Reader, typed: dict[str, Any], key: Key) -> Stroke:
    duration = reader.number(typed["duration"], (*key, "duration"), _DURATION)
    name = reader.text(typed["name"], (*key, "name")) if "name" in typed else None
    shape, place = typed.get("shape", STROKE["shape"].default), (*key, "shape")
    if not isinstance(shape, str):
        raise reader.error(place, f"expected linear, smooth or an expression in s, but found {shown(shape)}.")
    if folded(shape) in SHAPES:
        return Stroke(duration, folded(shape), name)
    if shape.isidentifier() and shape != "s" and shape not in reader.parameters:
        advice = suggestion(shape, SHAPES) or " Give one of those, such as s**2."
        raise reader.error(place, f"{shown(shape)} is not linear, smooth or an expression in s.{advice}")
    return Stroke(duration, reader.as_entry(reader.expression(shape, place, Role()), place), name)


def _courses(reader: Reader) -> Iterator[tuple[str, ChangedParameter]]:
    """Yield the record of each changed parameter, as the first quantity that its units fit."""
    for name in reader.targets:
        key = (*_KEY, "changed", name)
        places = sorted(reader.parameter_places.get(name, ()))
        for quantity in (*places, "number", "energy", "time", "mass", "stiffness"):
            with suppress(StudyError):
                node = reader.expression(name, key, Role(quantity), MODE)
                yield name, ChangedParameter(reader.as_entry(node, key), quantity)
                break


def _stored_courses(reader: Reader, value: Any) -> Iterator[tuple[str, ChangedParameter]]:
    """Yield the records that a resolved study holds."""
    reader.keys_of(value, (*_KEY, "changed"), "k")
    for name, item in value.items():
        key = (*_KEY, "changed", name)
        typed = reader.section(item, key, STORED_COURSE)
        quantity = reader.option(typed, (*key, "quantity"), STORED_COURSE)
        yield name, ChangedParameter(reader.number(typed["course"], key, Role(quantity), mode=MODE), quantity)


def check_protocol_keys(study: Study) -> None:
    """Refuse the keys that do not go with a protocol, and a force that has none."""
    error = study.document.error
    if study.protocol is None:
        if study.force is not None:
            raise error(
                ("system", "force"),
                "a force is solved only along a protocol. For a constant one, add times and "
                "protocol: {strokes: [{duration: 0}]}.",
            )
        return
    if study.drive:
        raise error(_KEY, "a study has either a drive or a protocol. Write the drive as strokes.")
    if study.quartic:
        raise error(_KEY, "the shift of quartic terms would vary in time. Remove quartic.")
    if study.frequencies is not None:
        raise error(("frequencies",), "a model with a protocol has no spectra. Remove this key.")
    if study.modes > limits.DRIVEN_MODES:
        raise error(_KEY, f"a model with a protocol may have up to {limits.DRIVEN_MODES} modes. Use fewer.")
    if changes_in_time(study.system.size):
        raise error(("system",), "a protocol cannot change the number of modes. Take a bond to 0 instead.")
    for name, bath in study.baths.items():
        if bath.is_probe:
            raise error(_KEY, f"probes are solved for a static model only. Give bath {name} a temperature.")
        if bath.obstacle:
            raise error(_KEY, f"it is solved in time, but bath {name} {bath.obstacle}. Remove that bath.")
        if bath.is_white:
            raise error(
                ("baths", name, "spectrum"),
                "a protocol is solved only for spectra that have a cutoff. Use kind: drude, with a high one.",
            )
        if changes_in_time([bath.temperature, bath.coupling_entries]):
            raise error(("baths", name), "a protocol cannot change this bath. Give it numbers of its own.")


def check_strokes(study: Study) -> None:
    """Refuse a shape that misses its ends, and a cycle that has no length or does not close."""
    if study.protocol is None:
        return
    names = set(names_in(study.protocol.entries))
    for region in study.distinct_regions(names, len(SAMPLED_SHARES)):
        point = Point(study.grids, region)
        _raise_first(study, region, names, _faults_of_strokes(study, study.protocol, point))


def check_changes(study: Study) -> None:
    """Refuse a bath or a term that is stated by a mass or a frequency which the protocol takes away."""
    if study.protocol is None:
        return
    sample = thinned(study, study.model_names)
    values_per_point = len(SAMPLED_SHARES) * (2 * study.modes) ** 2  # There is a matrix M at each share.
    for region in sample.distinct_regions(study.model_names, values_per_point):
        block = Block(sample, region)
        _raise_first(
            sample, region, study.model_names, chain(_faults_of_baths(block), _faults_of_terms(block))
        )


# Each fault is a key, a mask (...) of the points that have it, and a complaint with a gap for the place.
_Faults = Iterator[tuple[Key, Array, str]]


def _raise_first(study: Study, region: Region, names: set[str], faults: _Faults) -> None:
    for key, is_wrong, complaint in faults:
        if np.any(is_wrong):
            first = np.argwhere(is_wrong)[0]
            place = study.describe(index_in_sweep(first, region), names)
            raise study.document.error(key, complaint.replace("{}", place, 1))


def _faults_of_strokes(study: Study, protocol: ProtocolForm, point: Point) -> _Faults:
    for index, shape in enumerate(protocol.shapes):
        key = (*_KEY, "strokes", index, "shape")
        ends = point.along(SAMPLED_SHARES).number(shape)[..., [0, -1]]
        yield key, point.undefined(shape), "this has no value for some s from 0 to 1{}. Bound it with max."
        complaint = "a shape must be 0 at s = 0 and 1 at s = 1, and this is not{}. Rescale it, as in s**2."
        yield key, max_abs(ends - ENDS) > _SAME_VALUE, complaint
    if not protocol.repeat:
        return
    length = protocol.durations(point, study.units).sum(axis=-1)
    complaint = "the cycle has no length{}. Give one of its strokes a duration above 0."
    yield (*_KEY, "strokes"), (length == 0) & ~point.undefined(), complaint
    strokes, modes = range(len(protocol.strokes)), range(1, study.modes + 1)
    by_mode = ([protocol.values(point, stroke, ENDS, mode) for stroke in strokes] for mode in modes)
    for courses, name in product(by_mode, protocol.changed or ()):
        size = reduce(np.maximum, (max_abs(values[name]) for values in courses))
        gap = np.abs(courses[-1][name][..., 1] - courses[0][name][..., 0])
        complaint = (
            f"a cycle must end where it starts, and {name} does not{{}}. Add a last stroke such as "
            f"{{duration: 0, to: {{{name}: {name}}}}}, which takes it back to its value at t = 0."
        )
        yield (*_KEY, "repeat"), (gap > _SAME_VALUE * size) & ~point.undefined(), complaint


def _faults_of_baths(block: Block) -> _Faults:
    """Yield the baths that are stated in terms of something that the protocol changes."""
    assert block.protocol is not None
    n, is_defined = block.modes, ~block.undefined
    for stroke in range(block.protocol.strokes):
        is_changed = (block.protocol.controls(stroke, SAMPLED_SHARES).change != 0).any(axis=-3)
        for name, bath in block.study.baths.items():
            sites = bath.support(n)
            of_mass = is_changed[..., n + sites, n + sites].any(axis=-1) & is_defined
            if isinstance(bath, FrictionBath):
                complaint = (
                    "friction is a rate for one mass, and the protocol changes the mass or the frequency Ω "
                    "of its mode{}. Give coupling in its place, or change only the potential."
                )
                yield ("baths", name, "friction"), of_mass, complaint
            if isinstance(bath, LossyBath) and bath.temperature is not None:
                of_stiffness = is_changed[..., sites, sites].any(axis=-1) & is_defined
                complaint = (
                    "this sets the quanta at one frequency, and the protocol changes that frequency{}. "
                    "Give occupation instead, or a bath with a spectrum."
                )
                yield ("baths", name, "temperature"), of_mass | of_stiffness, complaint


def _faults_of_terms(block: Block) -> _Faults:
    """Yield the hopping, pairing or magnetic field on a mode that loses the frequency which defines it."""
    study, n = block.study, block.modes
    if study.protocol is None or study.quadratic_terms is None:
        return
    for stroke in range(len(study.protocol.strokes)):
        moved = study.protocol.during(block.point, stroke, SAMPLED_SHARES)
        is_lost = diagonal(study.system.build(moved, n, study.units).matrix).min(axis=-2) <= 0
        for name, rows in study.quadratic_terms.entries.items():
            if name == "cyclotron" or study.system.has_masses:
                quadratures = ends_of(rows, n).ravel() + n * (name == "cyclotron")
                complaint = (
                    f"this needs modes of positive frequency, and stroke {stroke + 1} takes one to 0 or "
                    "below{}. Keep it positive, or give the whole matrix as hamiltonian."
                )
                yield ("system", name), is_lost[..., quadratures].any(axis=-1) & ~block.undefined, complaint
