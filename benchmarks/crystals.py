"""Crystals: an interface between two of them, and a molecule between two surfaces."""

import json
import pickle
import tempfile
from functools import partial

import numpy as np
from ruamel.yaml import YAML

from benchmarks.models import REFERENCE
from benchmarks.timing import (
    best_of,
    error,
    estimated,
    in_a_fresh_process,
    in_eighs,
    in_turns,
    report,
    solving,
)
from mbo.methods.landauer.interfaces.layer_recursion import transmissions
from mbo.methods.landauer.interfaces.sampling_density import BandLimits
from mbo.model.crystals.half_crystal import DAMPING
from mbo.pipeline.admission import admit
from mbo.study.block import Block


def _expected(name):
    return np.array(json.loads((REFERENCE / f"{name}.json").read_text())[0]["values"])


def _solved_afresh(study, **environment):
    """Return the seconds that a new process takes to solve a study by Landauer, and its result."""
    code = "import mbo, pickle, sys;"
    code += "pickle.dump(mbo.solve(pickle.load(sys.stdin.buffer), 'landauer'), sys.stdout.buffer)"
    seconds, output = best_of(1, partial(in_a_fresh_process, code, study, **environment))
    return seconds, pickle.loads(output)


def _with_nothing_compiled(study):
    with tempfile.TemporaryDirectory() as empty:
        return _solved_afresh(study, NUMBA_CACHE_DIR=empty)


def _lead_for_sisl(layer):
    """Return a half crystal's recursion, for mass-weighted blocks. The third axis crosses the interface."""
    import sisl
    from scipy import sparse

    blocks = {(*offset, 0): block for offset, block in zip(layer.onsite.offsets, layer.onsite.matrices)}
    for offset, block in zip(layer.hopping.offsets, layer.hopping.matrices):
        blocks[*offset, 1], blocks[*-offset, -1] = block, block.T
    size, weights = len(layer.masses), np.outer(layer.masses, layer.masses) ** -0.5
    lattice = sisl.Lattice([1, 1, 1], nsc=2 * np.abs(list(blocks)).max(axis=0) + 1)
    rows = np.hstack([blocks.get(tuple(offset), 0) * weights for offset in lattice.sc_off])
    cell = sisl.Geometry(np.zeros((size, 3)), sisl.Atom(14), lattice)
    return sisl.Hamiltonian.fromsp(cell, sparse.csr_matrix(rows))


def _interface_by_sisl(interface):
    """Return a function for 𝒯(k, ω) of an abrupt interface: a recursion for each half, and one solve."""
    import sisl

    left = sisl.RecursiveSI(_lead_for_sisl(interface.left), "-C", eta=0)
    right = sisl.RecursiveSI(_lead_for_sisl(interface.right), "+C", eta=0)
    masses = np.concatenate([interface.left.masses, interface.right.masses])
    weights, size = np.outer(masses, masses) ** -0.5, len(interface.left.masses)

    def through(k, omega):
        onsite, hopping = interface.left.onsite.at(k), interface.left.hopping.at(k)
        inverse = omega**2 * np.eye(2 * size) - weights * np.block(
            [[onsite, hopping], [hopping.conj().T, onsite]]
        )
        first, last = (lead.self_energy(omega**2 * (1 + 1j * DAMPING), [*k, 0]) for lead in (left, right))
        inverse[:size, :size] -= first
        inverse[size:, size:] -= last
        across = np.linalg.solve(inverse, np.eye(2 * size, size))[size:]
        return -np.trace((last - last.conj().T) @ across @ (first - first.conj().T) @ across.conj().T).real

    return through


def interface():
    study = YAML(typ="safe").load(REFERENCE / "silicon-germanium.yaml")
    study["system"]["crystal"]["file"] = str(REFERENCE / study["system"]["crystal"]["file"])
    study["sweep"]["T"] = np.arange(50, 1001, 50).tolist()
    seconds, found = solving(study, "landauer")
    miss = error(found["conductance_per_area"].sel(T=[100, 300])[:, 0, 0] / _expected("silicon-germanium"), 1)
    yield in_eighs("Si/Ge: 20 temperatures", seconds, 1, miss, 0.01)
    yield estimated(study, seconds, "landauer")
    fresh, compiling = _solved_afresh(study)[0], _with_nothing_compiled(study)[0]
    print(f"     {'  in a fresh process':34} {fresh:.1f} s, and {compiling:.1f} s with nothing compiled")

    # These points cover the zone and germanium's bands, above which nothing passes.
    (crystals,), _ = Block.at_first_point(admit(study)[0]).interfaces
    top = BandLimits.of(crystals).tops.min()
    uniform = np.random.default_rng(0).random((4000, 3))
    k, omega, few = uniform[:, :2] - 0.5, top * uniform[:, 2], slice(200)
    by_sisl = _interface_by_sisl(crystals)
    (ours, found), (theirs, expected) = in_turns(
        4,
        partial(best_of, 1, lambda: transmissions(crystals, k, omega).through),
        partial(best_of, 1, lambda: [*map(by_sisl, k[few], omega[few])]),
    )
    ours, theirs, miss = ours / len(found), theirs / len(expected), error(found[few], expected)
    text = f"{1e6 * ours:.0f} µs, sisl {1e6 * theirs:.0f} µs: {theirs / ours:.1f} × (must reach 10)"
    yield report("Si/Ge: a point (k, ω)", f"{text}, error {miss:.0e}", theirs >= 10 * ours and miss < 1e-4)


def electrodes():
    path = REFERENCE / "gold-electrodes.yaml"
    compiling, _ = _with_nothing_compiled(path)
    seconds, found = min((_solved_afresh(path) for _ in range(2)), key=lambda timed: timed[0])
    miss = error(found["steady_current"], _expected("gold-electrodes"))
    for name, taken in (("gold: a cold start", seconds), ("  with nothing compiled", compiling)):
        yield in_eighs(name, taken, 5, miss, 0.03)
    yield estimated(path, seconds, "landauer")
