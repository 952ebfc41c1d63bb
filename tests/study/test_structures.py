"""Hessian files in each format, written here from our own alkane, and what a structure gives."""

import json

import numpy as np
import pytest
import xarray as xr
from ase.io import read
from ase.vibrations import VibrationsData
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, damaged, error, run_mbo

import mbo

DATA = ROOT / "config" / "examples" / "data"
XTB = (DATA / "alkane-C2" / "hessian").read_text()
HESSIAN = np.array(XTB.split()[1:], float).reshape(30, 30)
ATOMS = read(DATA / "alkane-C2" / "xtbopt.xyz")
BOHR, HARTREE = 0.529177210544, 27.211386245981
VIBRATIONS = VibrationsData.from_2d(ATOMS, HESSIAN * HARTREE / BOHR**2)


def rows(values, form, width):
    return ["".join(form % value for value in values[at : at + width]) for at in range(0, len(values), width)]


def orca(hessian=HESSIAN):
    lines = ["$orca_hessian_file", "", "$hessian", "30"]
    for start in range(0, 30, 7):
        lines.append("   ".join(map(str, range(start, min(30, start + 7)))))
        lines += [
            f"{at:5d} {rows(row[start : start + 7], '%19.10E', 7)[0]}" for at, row in enumerate(hessian)
        ]
    atoms = [f" {atom.symbol} {atom.mass} {rows(atom.position / BOHR, '%18.12f', 3)[0]}" for atom in ATOMS]
    return "\n".join([*lines, "# label mass x y z", "$atoms", "10", *atoms, "", "$end", ""])


def turbomole():
    atoms = [f"{rows(atom.position / BOHR, '%22.14f', 3)[0]}  {atom.symbol.lower()}" for atom in ATOMS]
    values = [
        f"{at:2d}{part:3d}{line}"
        for at, row in enumerate(HESSIAN, 1)
        for part, line in enumerate(rows(row, "%15.10f", 5), 1)
    ]
    return "\n".join(["$coord", *atoms, "$hessian (projected)", *values, "$end", ""])


def fchk():
    lines = ["alkane", "Freq      GFN2", f"{'Number of atoms':43}I{10:17d}"]
    for name, kind, values in (
        ("Atomic numbers", "I", ATOMS.numbers),
        ("Current cartesian coordinates", "R", ATOMS.positions.ravel() / BOHR),
        ("Cartesian Force Constants", "R", HESSIAN[np.tril_indices(30)]),
    ):
        lines += [
            f"{name:43}{kind}   N={len(values):12d}",
            *rows(values, "%12d" if kind == "I" else "%16.8E", 5),
        ]
    return "\n".join([*lines, ""])


def ase_json():
    from ase.io.jsonio import encode

    return encode(VIBRATIONS)


TEXTS = {"xtb": XTB, "orca": orca(), "turbomole": turbomole(), "fchk": fchk(), "ase": ase_json()}


def junction(structure, **more):
    drude = {"spectrum": {"kind": "drude", "cutoff": 150}, "friction": "3 ps^-1"}
    baths = {
        "hot": drude | {"temperature": 350, "atoms": ["first Au"]},
        "cold": drude | {"temperature": 280, "atoms": ["last Au"]},
    }
    return {"system": {"structure": structure}, "baths": baths, **more}


def frequencies(structure):
    model = mbo.solve(junction(structure), "model")
    omega, band = model["mode_frequency"].values, model["potential_band"].values
    upper = sum(np.diag(band[: 30 - offset, offset], offset) for offset in range(30))
    return np.sqrt(np.linalg.eigvalsh(upper * np.sqrt(np.outer(omega, omega)), "U")[6:])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("structures")
    (folder / "xtbopt.xyz").write_text((DATA / "alkane-C2" / "xtbopt.xyz").read_text())

    def write(text):
        (folder / "file").write_text(text)
        return {"file": folder / "file"}

    return write


@pytest.mark.parametrize("name", [*TEXTS, "object"])
def test_each_format_gives_the_frequencies_of_ase(written, name):
    found = frequencies(VIBRATIONS if name == "object" else written(TEXTS[name]))
    assert np.abs(found - VIBRATIONS.get_frequencies().real[6:]).max() < 0.01


@given(st.sampled_from(list(TEXTS)), st.floats(0, 1), st.sampled_from(["cut", "line", "word"]))
def test_a_damaged_file_is_refused_or_still_whole(written, name, share, damage):
    text = TEXTS[name]
    text = damaged(text, int(share * (len(text) - 1)), damage)
    try:
        found = frequencies(written(text))
    except mbo.StudyError as problem:
        assert "system.structure" in str(problem)
    else:
        assert np.abs(found - VIBRATIONS.get_frequencies().real[6:]).max() < 0.01


def test_an_imaginary_frequency_is_refused_with_its_atoms(written):
    stretch = np.zeros((10, 3))
    stretch[0], stretch[1] = (bond := ATOMS.positions[0] - ATOMS.positions[1]), -bond
    with pytest.raises(mbo.StudyError, match=r"imaginary frequency \d+\.\di cm\^-1, mostly on S2"):
        frequencies(written(orca(HESSIAN - 0.05 * np.outer(stretch, stretch))))


def test_a_swept_mass_gives_the_isotope_effect():
    heavy = ATOMS.copy()
    heavy.set_masses(np.where(ATOMS.numbers == 1, 2.014, ATOMS.get_masses()))
    expected = mbo.solve(junction(VIBRATIONS.with_new_masses(heavy.get_masses())), "landauer")
    swept = mbo.solve(
        junction({"file": VIBRATIONS, "masses": {"H": "m"}}, sweep={"m": [1.008, 2.014]}), "landauer"
    )
    assert error(swept["steady_current"][1], expected["steady_current"]) < 1e-9
    assert error(swept["steady_current"][0], expected["steady_current"]) > 1e-3


def test_plain_force_constants_may_be_wrapped_and_have_a_mass_for_each_atom(written):
    pinned = HESSIAN + 1e-3 * np.eye(30)
    skewed = (pinned + 1e-4 * (np.eye(30, k=1) - np.eye(30, k=-1))) * 627.5094740631 / BOHR**2
    file = written("\n".join(rows(skewed.ravel(), "%22.12f", 7)))
    study = junction(None) | {
        "system": {"masses": ATOMS.get_masses(), "force_constants": file | {"unit": "kcal/mol/Å^2"}}
    }
    study["baths"]["hot"]["atoms"], study["baths"]["cold"]["atoms"] = [1], [6]
    found = mbo.solve(study, "landauer")["steady_current"]
    expected = mbo.solve(junction({"file": written(orca(pinned))["file"], "project": False}), "landauer")
    assert error(found, expected["steady_current"]) < 1e-6


def test_heat_is_conserved_at_each_atom_and_channels_add_up():
    tree = mbo.solve(junction(VIBRATIONS, frequencies=[20, 90]))
    current = float(tree["eom"]["steady_current"][0])
    assert (
        error(tree["fourier"]["atom_current"].sum("atom2"), current * (np.eye(10)[0] - np.eye(10)[5])) < 1e-6
    )
    assert ((tree["fourier"]["atom_temperature"] > 280) & (tree["fourier"]["atom_temperature"] < 350)).all()
    channels = tree["landauer"]["channel_transmission"]
    assert error(channels.sum("channel"), tree["landauer"]["transmission"][:, 0, 1]) < 1e-12
    assert channels.max() < 1 + 1e-12
    again = mbo.solve(json.loads(tree["landauer"].attrs["study"]), "landauer")
    assert error(again["steady_current"][0], current) < 1e-8


def test_classical_atoms_have_the_temperature_of_their_kinetic_energy():
    held = VibrationsData.from_2d(ATOMS, VIBRATIONS.get_hessian_2d() + np.diag(np.linspace(0.1, 1, 30)))
    study = junction({"file": held, "project": False}, statistics="classical")
    study["baths"]["hot"] |= {"atoms": "1..-1", "spectrum": {"kind": "white"}, "friction": "1 ps^-1"}
    tree = mbo.solve(study)
    kinetic = tree["observables"]["steady_kinetic_temperature"].values.reshape(10, 3).mean(axis=1)
    assert error(tree["fourier"]["atom_temperature"], kinetic) < 1e-7


def test_from_a_hessian_to_a_conductance_and_a_sweep_over_files(tmp_path, mbo_here):
    files = [str(DATA / f"alkane-C{count}" / "hessian") for count in (2, 4)]
    mbo_here("init", "--structure", files[0])
    assert "C2H4Au2S2, with hot on Au1; cold on Au6" in mbo_here("check", "study.yaml").stdout
    study = junction({"file": "molecule"}, sweep={"molecule": files}, stages=["landauer", "fourier"])
    (tmp_path / "s.yaml").write_text(json.dumps(study))
    assert "20.811 pW/K" in run_mbo("run", "s.yaml", cwd=tmp_path).stdout  # reference/alkane-solvent
    assert (tmp_path / "results/s/figures/molecule.png").exists()
    assert xr.load_dataset(tmp_path / "results/s/fourier.nc")["atom_temperature"].count(
        "atom"
    ).values.tolist() == [10, 16]
    mbo_here("reproduce", "results/s/landauer.nc")
