"""Atoms that are tied to the surface of a half crystal.

Most tests use a simple cubic crystal whose neighbours are tied by one spring K along x, y and z alike. Each
direction of motion is then a scalar lattice, and the Green function of its (001) surface is one integral.
"""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipkm1
from spring_crystals import hcp, triclinic
from support import ROOT, error, solve_expecting

import mbo
from mbo.decomposition import surface_fit
from mbo.model.crystals.crystal import Crystal
from mbo.model.crystals.free_surface import FreeSurface
from mbo.model.crystals.stacking import Stacking
from mbo.stages import surface
from mbo.study.form import to_plain
from mbo.study.formats.crystal_data import read_crystal
from mbo.study.systems.cut_crystal import CrystalForces
from mbo.study.units import QUANTITIES

STIFFNESS, KELVIN, WATT = (QUANTITIES[name][1] for name in ("stiffness", "temperature", "current"))
K, MASS = 10.0, 60.0  # in N/m and amu
TOP = np.sqrt(12 * K / STIFFNESS / MASS)
WATSON = 0.2527310098  # the static Green function of the simple cubic lattice, at K = 1
ALKANE = ROOT / "config/examples/data/alkane-C2/hessian"


def cubic(sideways=K):
    offsets = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int), np.zeros(3, int)])
    springs = np.array([sideways, K, K] * 2)
    return Crystal(
        cell=np.diag([2.9, 3, 3]),
        unit_cell=np.diag([2.9, 3, 3]),
        elements=["Cu"],
        positions=np.zeros((1, 3)),
        masses=np.array([MASS]),
        pairs=np.zeros((7, 2), int),
        offsets=offsets,
        force_constants=np.append(-springs, springs.sum())[:, None, None] * np.eye(3),
    )


def face(crystal=None, **more):
    forces = json.loads(json.dumps(to_plain(CrystalForces.of(crystal or cubic()))))
    return {"forces": forces, "direction": [0, 0, 1], "normal": [0, 0, 1]} | more


def atom(hot=320, cold=280, spring="8 N/m", electrode=None, mass=100, **more):
    """Return the study of one free atom between two electrodes."""
    contact = {"electrode": electrode or face(), "atoms": [1], "spring": spring}
    return {
        "system": {"masses": [mass] * 3, "force_constants": {"unit": "N/m", "values": np.eye(3) * 1e-3}},
        "baths": {"hot": contact | {"temperature": hot}, "cold": contact | {"temperature": cold}},
    } | more


def exact_green(omega):
    """Return K g(ω) of the (001) surface: a chain's free end, averaged over the square lattice's states."""
    square = 12 * (omega / TOP) ** 2

    def integrand(in_plane):
        x = square - in_plane
        # The free end of a chain has g = (√(1 − 4/x) − 1)/2, which has Im g > 0 in its band.
        chain = (np.sqrt(complex(1 - 4 / x)) - 1) / 2
        return ellipkm1((in_plane / 4 - 1) ** 2) / (2 * np.pi**2) * chain

    breaks = np.unique(np.clip([0, 4, 8, square, square - 4], 0, 8))
    return sum(quad(integrand, *ends, complex_func=True, epsabs=1e-7)[0] for ends in pairwise(breaks))


@cache
def sampled_green(end):
    count = 400 if end == TOP else 50  # only the whole band has a resonance
    omega = end * (np.arange(count) + 0.5) / count
    return omega, np.array([exact_green(each) for each in omega])


def exact_current(hot, cold, spring=8.0, mass=100.0):
    """Return the current through one direction of motion of `atom`, in W."""
    omega, green = sampled_green(min(TOP, 25 * hot / KELVIN))
    sigma = -spring / (1 + spring / K * green)
    transmission = 4 * sigma.imag**2 / np.abs(1e-3 - mass * omega**2 * STIFFNESS - 2 * sigma) ** 2
    quanta = 1 / np.expm1(omega * KELVIN / hot) - 1 / np.expm1(omega * KELVIN / cold)
    return (omega * transmission * quanta).sum() * (omega[1] - omega[0]) / (2 * np.pi) * WATT


def test_a_cubic_surface_has_the_static_response_and_the_friction_of_its_closed_form():
    stored = mbo.solve(atom(), "surface").isel(bath=0, surface_fit=0).dropna("surface_term")
    rates, amplitudes = (
        (stored[f"surface_{name}_real"] + 1j * stored[f"surface_{name}_imag"]).values
        for name in ("rate", "amplitude")
    )
    stiffness = K / STIFFNESS
    # The free surface is a mirror plane, so g is the bulk's between an atom and itself plus its image.
    assert error(amplitudes @ (1 / rates) / MASS, (2 * WATSON - 1 / 6) / stiffness * np.eye(3)) < 1e-4
    friction = np.sqrt(MASS / stiffness) / (2 * np.pi * stiffness)
    assert error(amplitudes @ rates**-2 / MASS, friction * np.eye(3)) < 1e-3
    assert stored["surface_sum_rule_error"] < 1e-3
    density = stored["surface_density"].values
    assert density.min() >= 0
    assert error(np.trapezoid(density, stored["surface_frequency"], axis=0), 1) < 1e-3


@pytest.mark.parametrize(("hot", "cold"), [(320, 280), (2, 1), (0.02, 0.01)])
def test_the_current_is_that_of_a_quadrature_on_the_real_axis(hot, cold):
    result = mbo.solve(atom(hot, cold), "landauer")
    miss = error(result["steady_current"].sel(bath="hot"), 3 * exact_current(hot, cold))
    assert miss < 2e-3
    assert miss < 3 * result["surface_current_error"] < 3e-2


@pytest.mark.slow
def test_springs_along_and_across_the_normal_are_swept_with_one_surface(monkeypatch):
    calls, fit = [], surface.fit_surface
    monkeypatch.setattr(surface, "fit_surface", lambda *given: calls.append(1) or fit(*given))
    electrode = face(normal=[1, 2, 2], masses={"Cu": MASS * (1 + 1e-9)})
    study = atom(spring={"along": "8 N/m", "across": "k"}, electrode=electrode)
    study["sweep"] = {"k": {"unit": "N/m", "values": [0, 8, 20]}}
    currents = mbo.solve(study, "landauer")["steady_current"].sel(bath="hot")
    along = exact_current(320, 280)
    assert error(currents, [along, 3 * along, along + 2 * exact_current(320, 280, 20)]) < 2e-3
    assert len(calls) == 1


def test_all_methods_agree_and_a_transient_relaxes_to_their_steady_state():
    tree = mbo.solve(atom(times=[0, 100, 1e3, 1e6], initial={"temperature": 10}, stages=["comparison"]))
    assert tree["comparison"]["verdict"] == "confirmed"
    assert tree["comparison"]["current_discrepancy"] < 1e-7
    assert 1e-5 < tree["comparison"]["shared_surface_error"] < 1e-2
    assert error(tree["eom"]["covariance"][-1], tree["fourier"]["steady_covariance"]) < 1e-6
    assert error(tree["eom"]["covariance"][1], tree["fourier"]["steady_covariance"]) > 1e-2


def test_the_electrodes_pin_an_atom_by_their_static_stiffness():
    study = atom(300, 300, statistics="classical")
    model, covariance = mbo.solve(study, "model"), mbo.solve(study, "eom")["steady_covariance"]
    stiffness = (1e-3 + 2 / (1 / 8 + (2 * WATSON - 1 / 6) / K)) / STIFFNESS
    equipartition = 300 / KELVIN / stiffness * 100 * model["mode_frequency"].values
    assert model["free_motions"] == 0
    assert error(np.diag(covariance)[:3], equipartition) < 1e-4


def test_a_mode_above_the_bands_never_relaxes():
    result = solve_expecting(atom(mass=2), "eom", "undamped")
    assert result["undamped_frequency"] > TOP
    assert result["steady_covariance"].isnull().all()
    assert solve_expecting(atom(mass=2), "fourier", "undamped")["steady_covariance"].isnull().all()


@pytest.mark.slow
def test_a_lower_tolerance_gives_a_closer_surface():
    default, closer = (mbo.solve(atom(**more), "surface") for more in ({}, {"tolerance": 1e-3}))
    assert (closer["surface_error"] < 1e-3).all() and (closer["surface_mesh"] > default["surface_mesh"]).all()


@pytest.mark.slow
def test_the_surface_is_turned_with_its_shortest_lattice_vector_along_x():
    crystal = cubic(sideways=K / 3)  # its soft bonds are its shortest
    forces = crystal.force_constants.copy()
    forces[:, 0, 0] *= 2  # and a motion along them is the stiffest
    electrode = face(replace(crystal, force_constants=forces), normal=[0, -3, 0])
    variances = np.diag(mbo.solve(atom(electrode=electrode), "eom")["steady_covariance"])
    assert variances[0] < 0.9 * variances[1]
    assert error(variances[2], variances[1]) < 1e-2


@pytest.mark.slow
def test_switching_an_electrode_is_solved_alike_by_two_methods():
    strokes = [{"duration": 300, "to": {"contact": 0.5}}]
    study = atom(times=[0, 300], parameters={"contact": 1}, protocol={"strokes": strokes})
    study["baths"]["hot"]["switch"] = "contact"
    del study["baths"]["cold"]
    assert mbo.solve(study, "comparison")["verdict"] == "confirmed"


def test_the_masses_of_a_crystal_cannot_be_swept():
    with pytest.raises(mbo.StudyError, match="cannot be swept or drawn"):
        mbo.solve(atom(electrode=face(masses={"Cu": "m"}), sweep={"m": [60, 65]}), "model")


def test_a_rough_surface_is_warned_of(monkeypatch):
    monkeypatch.setattr(surface_fit, "_ROUNDS", ((0.3, 6, 0.3), (0.2, 8, 0.2)))
    study = atom(electrode=face(masses={"Cu": 61}))
    assert solve_expecting(study, "comparison", "surface", "decomposition")["verdict"] == "unconfirmed"


def test_a_molecule_keeps_only_its_turn_about_the_contacts_free():
    contact = {"electrode": face(), "spring": "1.4 eV/Å^2"}
    del contact["electrode"]["normal"]
    baths = {
        "hot": contact | {"temperature": 320, "atoms": ["first Au"]},
        "cold": contact | {"temperature": 280, "atoms": ["last Au"]},
    }
    model = mbo.solve({"system": {"structure": {"file": ALKANE}}, "baths": baths}, "model")
    assert model["free_motions"] == 1
    stored = json.loads(model.attrs["study"])
    first, last = (
        model["atom_position"].values[bath["atoms"][0][0] - 1] for bath in stored["baths"].values()
    )
    line = (last - first) / np.linalg.norm(last - first)
    assert error([bath["electrode"]["normal"][0] for bath in stored["baths"].values()], [line, -line]) < 1e-12
    assert mbo.solve(stored, "model").attrs["fingerprint"] == model.attrs["fingerprint"]


def slab_green(surface_of, omega, size, layers):
    """Return g from a thick slab on an even mesh, with no symmetry and no decimation."""
    stacking, total = surface_of.stacking, 0
    masses = np.tile(surface_of.masses[stacking.atoms].repeat(3), layers)
    for k in (np.indices((size, size)).reshape(2, -1).T + 0.5) / size:
        onward = np.kron(np.eye(layers, k=1), stacking.hopping.at(k))
        matrix = np.kron(np.eye(layers), stacking.onsite.at(k)) + onward + onward.conj().T
        count = 3 * len(stacking.atoms)
        matrix[-count:, -count:] += surface_of._change.at(k)
        own = len(matrix) - count + 3 * surface_of.atom + np.arange(3)
        total = total + np.linalg.inv(matrix - omega**2 * np.diag(masses))[np.ix_(own, own)]
    return surface_of.axes @ total @ surface_of.axes.T / size**2


@pytest.mark.parametrize(
    ("crystal", "direction"), [(hcp(), [0, 0, 1]), (hcp(), [1, 0, 0]), (triclinic(1), [0, 1, 0])]
)
def test_the_average_over_a_wedge_is_that_of_a_slab_over_the_whole_zone(crystal, direction):
    free = FreeSurface.of(Stacking.of(crystal, direction), direction, crystal.masses)
    omega = free.top * (0.5 + 0.5j)
    assert error(free.green(np.array([omega]), 20)[0], slab_green(free, omega, 10, 6)) < 1e-4


@cache
def silicon():
    return read_crystal(ROOT / "config/examples/data/silicon.yaml").crystal


@pytest.mark.slow
def test_silicon_is_cut_between_its_double_layers():
    crystal = silicon()
    stacking = FreeSurface.of(Stacking.of(crystal, [1, 1, 1]), [1, 1, 1], crystal.masses).stacking
    heights = stacking.positions @ stacking.normal
    assert error(heights[-1] - heights[-2], crystal.unit_cell[0, 0] * 3**0.5 / 12) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("direction", [[0, 0, 1], [1, 1, 0], [1, 1, 1], [2, 1, 1]])
def test_a_surface_of_silicon_costs_no_force_to_move_with_its_crystal(direction):
    crystal = silicon()
    free = FreeSurface.of(Stacking.of(crystal, direction), direction, crystal.masses)
    outermost = free.stacking.onsite.at(np.zeros(2)) + free._change.at(np.zeros(2))
    forces = outermost + free.stacking.hopping.at(np.zeros(2)).T
    assert np.abs(forces @ np.tile(np.eye(3), (len(free.stacking.atoms), 1))).max() < 1e-10
    change = free._change.at(np.array([0.1, 0.3]))
    assert error(change, change.conj().T) < 1e-12


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"spring": None}, "spring is missing"),
        ({"atoms": None}, "atoms is missing"),
        ({"spring": "-1 N/m"}, "baths.hot.spring"),
        ({"spring": ["1 N/m"] * 3}, "one number for x, y and z alike"),
        ({"spectrum": {"kind": "drude", "cutoff": 1}}, "sets the spectrum"),
        ({"friction": 1}, "each set the strength"),
        ({"counterterm": True}, "settles the counter-term"),
        ({"electrode": {"direction": [0, 0, 1]}}, "file is missing"),
        ({"electrode": {"file": "absent.yaml", "direction": [0, 0, 1]}}, "electrode.file"),
        ({"electrode": face(normal=[0, 0, 0])}, "this vector is zero"),
        ({"electrode": face(direction=[0, 0, 0])}, "direction is zero"),
        ({"electrode": face(masses={"Au": 197})}, "the crystal has no"),
        (
            {"electrode": {key: value for key, value in face().items() if key != "normal"}},
            "Add the key normal",
        ),
        ({"electrode": face(cubic(sideways=-1))}, "imaginary frequencies"),
    ],
)
def test_bad_input_is_refused_with_its_key(change, words):
    study = atom()
    bath = study["baths"]["hot"] | change
    study["baths"]["hot"] = {key: value for key, value in bath.items() if value is not None}
    with pytest.raises(mbo.StudyError, match=words):
        mbo.solve(study, "model")


def test_every_variable_of_the_surface_is_real_and_labelled():
    for variable in mbo.solve(atom(), "surface").variables.values():
        assert variable.dtype.kind != "c" and variable.attrs["units"] and variable.attrs["long_name"]
