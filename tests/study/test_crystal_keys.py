"""The keys of a crystal's study: the masses that they give, the stored form, and what is refused."""

import json

import numpy as np
import pytest
from support import ROOT

import mbo
from mbo.launcher.check import check
from mbo.launcher.first_study import write_first_study
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at, whole

SILICON = ROOT / "config" / "examples" / "data" / "silicon.yaml"
ONE = np.eye(3).ravel()
# Caesium chloride's lattice with springs of 10 N/m between neighbours. Along [001] the planes alternate.
FORCES = {
    "cell": (4 * np.eye(3)).tolist(),
    "unit_cell": (4 * np.eye(3)).tolist(),
    "elements": ["Cu", "Zn"],
    "positions": [[2, 2, 2], [0, 0, 0]],
    "masses": [63.0, 65.0],
    "pairs": [[0, 0, 0, 0, 0], [1, 1, 0, 0, 0], *([0, 1, *cell] for cell in np.ndindex(2, 2, 2))],
    "force_constants": [(80 * ONE).tolist()] * 2 + [(-10 * ONE).tolist()] * 8,
}


def half(side, temperature=300, **masses):
    return {"temperature": temperature, "lead": {"side": side, "masses": masses}}


def stack(layers=(), direction=(0, 0, 1), baths=None, **more):
    crystal = {"forces": FORCES, "direction": direction, "layers": layers}
    return {"system": {"crystal": crystal}, "baths": baths or {"a": half("left"), "b": half("right")}, **more}


def resolved(typed):
    return admit(typed, "model")[0]


def profiles(study, region=None):
    """Return the masses of the atoms between the halves, from left to right, at each point."""
    interfaces, which = Block(study, region or whole(study.shape)).interfaces
    return [[mass for layer in interfaces[at].middle for mass in layer.masses[::3]] for at in which.flat]


def test_repeated_groups_and_swept_thicknesses_give_the_masses_in_order():
    group = {"repeat": "4 / n", "layers": [{"periods": "n", "masses": {"cu": 1}}, {"periods": 0}]}
    layers = [group, {"periods": 1, "masses": {"Zn": "n + 1"}}]
    assert profiles(resolved(stack(layers, sweep={"n": [1, 2]}))) == [
        [65, 1] * 4 + [n + 1, 63] for n in (1, 2)
    ]


def test_u_counts_the_planes_through_all_layers_or_else_the_films():
    graded = {"periods": 2, "masses": {"Cu": "u", "Zn": "u"}}
    assert profiles(resolved(stack([graded, graded]))) == [list(range(1, 9))]
    by_film = {"repeat": 2, "layers": [graded | {"per": "layer", "periods": "u"}]}
    assert profiles(resolved(stack([by_film]))) == [[1, 1, 2, 2, 2, 2]]
    # Along [110] a period has two planes, each with one atom of either element.
    assert profiles(resolved(stack([graded], (1, 1, 0)))) == [[1, 1, 2, 2, 3, 3, 4, 4]]


@pytest.mark.parametrize(("per", "draws"), [("plane", 6), ("layer", 2)])
def test_draws_are_independent_and_do_not_depend_on_the_block(per, draws):
    film = {"periods": 3, "masses": {"Cu": {"uniform": [1, 2]}}, "per": per}
    study = resolved(stack([{"repeat": 2, "layers": [film]}], ensemble={"size": 3}))
    masses = np.array(profiles(study))
    assert (masses[:, ::2] == 65).all() and len(np.unique(masses[:, 1::2])) == 3 * draws
    assert profiles(study, point_at((2,))) == [masses[2].tolist()]


def test_the_side_and_not_the_order_of_the_baths_decides_which_half_is_left():
    study = resolved(
        stack(baths={"b": half("right", "T", Zn="m"), "a": half("left")}, sweep={"T": [1, 2], "m": 9})
    )
    (interface,), _ = Block(study, whole(study.shape)).interfaces
    assert interface.left.masses[0] == 65 and interface.right.masses[0] == 9 and study.model_names == {"m"}


def test_a_mass_without_a_value_spoils_only_the_points_that_reach_it():
    study = resolved(stack([{"periods": "n", "masses": {"Cu": "5 - u"}}], sweep={"n": [1, 2, 3]}))
    assert Block(study, whole(study.shape)).undefined.tolist() == [False, False, True]


def test_the_stored_study_needs_no_file_and_is_a_valid_study(tmp_path):
    study = resolved(ROOT / "config" / "examples" / "superlattice.yaml")
    (tmp_path / "stored.yaml").write_text(text := study.to_json(), encoding="utf-8")
    assert "silicon.yaml" not in text and len(text) < 6000
    assert Study.from_json(text).to_json() == resolved(tmp_path / "stored.yaml").to_json() == text
    phonon = pytest.importorskip("phonopy").load(SILICON)
    q = [0.1, 0.27, 0.4]
    crystal = study.crystal.forces.crystal
    phonon.run_qpoints([phonon.primitive.cell @ np.linalg.solve(crystal.cell, q)])
    wavenumbers = phonon.qpoints.frequencies[0] * 1e10 / 299792458
    assert np.allclose(np.sqrt(crystal.squared_frequencies(np.array(q))), wavenumbers, rtol=1e-5)
    crystal_keys = {"file": phonon, "direction": [0, 0, 1]}
    from_python = resolved(stack() | {"system": {"crystal": crystal_keys}}).crystal.forces.crystal
    assert np.allclose(np.sqrt(from_python.squared_frequencies(np.array(q))), wavenumbers, rtol=1e-5)


def with_bath(bath):
    return stack(baths={"a": half("left"), "b": bath})


def with_crystal(**keys):
    return stack() | {"system": {"crystal": keys}}


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (stack(times=[0, 1]), "times: a crystal is solved only in its steady state. Remove"),
        (stack(drive={"frequency": 1}), "drive: .*steady state"),
        (stack(protocol={"strokes": []}), "protocol: .*steady state"),
        (stack(initial={"temperature": 3}), "initial: .*steady state"),
        (stack(groups={"a": [1]}), "groups: .*infinitely many modes"),
        (stack(decomposition={"tolerance": 1e-3}), "decomposition: .*need no decomposition. Remove"),
        (stack(store={"matrices": False}), "store: .*no matrices in time"),
        (stack(units="natural"), "crystal: a crystal has real units"),
        (stack() | {"system": stack()["system"] | {"quartic": 1}}, "quartic: .*only the forces of its file"),
        (stack() | {"baths": {}}, "baths: a crystal needs its halves"),
        (stack(baths={"a": half("left")}), "baths: the right half is missing"),
        (with_bath(half("left")), "b.lead.side: bath a is the left half already"),
        (with_bath(half("top")), "side: 'top' is not one of left, right"),
        (with_bath(half("right", "probe")), "temperature: .*cannot be a probe"),
        (with_bath({"temperature": 1, "friction": 1}), "friction: a crystal has no baths but"),
        (with_bath({"temperature": 1, "lead": {"atoms": [1]}}), "lead: .*one of its halves"),
        (with_bath(half("right", Ge=72)), "the crystal has no 'Ge'.*Cu or Zn"),
        (with_bath(half("right", Cu=0)), "masses.Cu: 0 must be above 0"),
        (stack(direction=[0, 0, 0]), "direction: the direction is zero"),
        (stack(direction=[0, 0.5, 1]), "direction: 0.5 must be a whole number"),
        (stack(direction="001"), "direction: expected three whole numbers"),
        (stack({"periods": 1}), "layers: expected a list"),
        (stack([{"periods": -1}]), "periods: -1 is negative"),
        (stack([{"periods": 1, "masses": 72}]), "masses: expected masses by element"),
        (stack([{"repeat": 2, "layers": [{"repeat": 2, "layers": []}]}]), "cannot hold another"),
        (stack([{"repeat": 200, "layers": [{"periods": 200}]}]), "layers: 40,000 periods are over"),
        (with_crystal(direction=[0, 0, 1]), "the key file is missing"),
        (with_crystal(file="f", direction=[0, 0, 1]) | {"sweep": {"f": ["a"]}}, "file cannot be swept"),
        (with_crystal(file="a"), "the key direction is missing"),
        (with_crystal(file="a", direction=[0, 0, 1], supercell=2), "supercell: expected three whole"),
        (with_crystal(forces={"cell": 1}, direction=[0, 0, 1]), "forces: only mbo writes this key"),
        (stack() | {"system": {"frequencies": [1]}}, "side: a side is half of a crystal"),
    ],
)
def test_what_cannot_go_with_a_crystal_is_refused_at_its_key(typed, message):
    with pytest.raises(mbo.StudyError, match=message):
        resolved(typed)


def test_check_describes_the_crystal_and_its_doubts(tmp_path):
    typed = stack([{"periods": "n"}], (1, 1, 0), sweep={"n": [0, 3]})
    typed["system"]["crystal"]["forces"] = FORCES | {"born_charge": 1.1, "imaginary_frequency": 4.0}
    (tmp_path / "brass.yaml").write_text(json.dumps(typed))
    text = " ".join(check(tmp_path / "brass.yaml", None, {}, tmp_path).split())
    for words in ("CuZn", "(1 1 0) planes", "4 Å × 5.657 Å at 90°", "0 to 3 periods", "1.1 e", "4.0i cm^-1"):
        assert words in text


def test_init_writes_a_study_for_bare_forces_beside_their_cell(tmp_path):
    from phonopy import load
    from phonopy.file_IO import write_FORCE_CONSTANTS
    from phonopy.interface.vasp import write_vasp

    phonon, forces = load(SILICON), tmp_path / "FORCE_CONSTANTS"
    write_FORCE_CONSTANTS(phonon.force_constants, forces, p2s_map=phonon.primitive.p2s_map)
    with pytest.raises(mbo.errors.UserError, match="--geometry FILE"):
        write_first_study(tmp_path / "a.yaml", None, None, crystal=forces)
    write_vasp(tmp_path / "POSCAR", phonon.unitcell)
    write_first_study(path := tmp_path / "deeper" / "a.yaml", None, None, crystal=forces)
    assert f"supercell: {np.diag(phonon.supercell_matrix).tolist()}  # a guess" in path.read_text()
    (interface,), _ = Block.at_first_point(resolved(path)).interfaces
    assert np.allclose(interface.right.masses, 2 * phonon.masses[0], rtol=1e-4)
