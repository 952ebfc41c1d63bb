"""`mbo export`, whose files are read back by ASE and by the plain parsers here."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.io import read
from ase.vibrations import VibrationsData
from support import dimer, error, solve_expecting

from mbo.cli import main

POSITIONS = np.array([[0, 0, 0], [0.3, 0.1, 1.4], [1.2, -0.2, 2.3], [1.0, 0.5, 3.9]])
CELL = np.array([[14, 0, 0], [3, 15, 0], [0, 0, 0]])


def molecule(cell=None, **more):
    """A chain of four atoms, of which the second is frozen."""
    springs = np.array([[0, 3, 1, 0], [3, 0, 4, 0], [1, 4, 0, 5], [0, 0, 5, 0]])
    hessian = np.kron(np.diag(springs.sum(axis=1)) - springs, [[1, 0.1, 0], [0.1, 0.6, 0.2], [0, 0.2, 2]])
    atoms = Atoms("SCNO", POSITIONS, cell=cell, pbc=cell is not None and cell.any(axis=1))
    bath = {"friction": "5 1/ps", "spectrum": {"kind": "drude", "cutoff": 500}}
    structure = {"file": VibrationsData.from_2d(atoms, hessian), "frozen": [2], "numbering": "file"}
    return {
        "system": {"structure": structure | {"masses": {"N": "m"}}},
        "baths": {
            "hot": bath | {"temperature": 400, "atoms": [1]},
            "cold": bath | {"temperature": 200, "atoms": [4]},
        },
        "sweep": {"m": [14, 15]},
        **more,
    }


def stored(folder, study, *stages, warnings=()):
    datasets = {stage: solve_expecting(study, stage, *warnings) for stage in ("model", *stages)}
    for stage, dataset in datasets.items():
        dataset.to_netcdf(folder / f"{stage}.nc")
    return datasets


def export(folder, *options):
    return main(["export", str(folder), *map(str, options)])


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steady")
    return folder, stored(folder, molecule(CELL), "fourier", "landauer", warnings=["structure"])


def test_each_point_is_a_frame_with_the_frozen_atom_and_the_cell(steady):
    folder, data = steady
    assert export(folder, "--format", "extxyz") == 0
    frames = read(folder / "structure.xyz", ":")
    assert [frame.info["sweep_m"] for frame in frames] == [14, 15]
    last, current = frames[1], data["landauer"]["steady_current"].values[1, 0] * 1e12
    assert str(last.symbols) == "SCNO" and error(last.positions, POSITIONS) < 1e-8
    assert list(last.pbc) == [True, True, False] and error(last.cell[:2], CELL[:2]) < 1e-8
    assert list(last.constraints[0].index) == [1] and np.isnan(last.arrays["temperature"][1])
    assert error(last.arrays["temperature"][[0, 2, 3]], data["fourier"]["atom_temperature"][1]) < 1e-8
    assert error(last.arrays["heat_out"], [current, 0, 0, -current]) < 1e-6
    # Whatever its paths, all the heat goes from the first atom to the last.
    assert error(last.arrays["heat_flux"].sum(axis=0), current * POSITIONS[3]) < 1e-6
    lines = (folder / "structure.xyz").read_text().splitlines()
    assert lines[6] == "4" and error(np.loadtxt(lines[8:], usecols=(1, 2, 3)), POSITIONS) < 1e-8


def test_the_molden_file_has_the_modes_of_the_chosen_point(steady, tmp_path):
    folder, data = steady
    assert export(folder, "--format", "molden", "--at", "m=15", "--output", tmp_path / "a" / "b.molden") == 0
    parts = (part.splitlines() for part in (tmp_path / "a" / "b.molden").read_text().split("[")[1:])
    sections = {name: lines for name, *lines in parts}
    assert error(np.loadtxt(sections["FREQ]"]), data["model"]["vibration_frequency"][1]) < 1e-7
    assert error(np.loadtxt(sections["FR-COORD]"], usecols=(1, 2, 3)) * units.Bohr, POSITIONS) < 1e-7
    assert list(np.loadtxt(sections["Atoms] AU"], usecols=2)) == [16, 6, 7, 8]
    vectors = np.loadtxt(sections["FR-NORM-COORD]"], comments="vibration").reshape(9, 4, 3)
    assert error(vectors, np.insert(data["model"]["vibration_vector"].values[1], 1, 0, axis=1)) < 1e-7


@pytest.mark.parametrize("stage", ["eom", "observables"])
def test_each_time_of_a_transient_is_a_frame(tmp_path, stage):
    study = molecule(times=[0, 40, 90], initial={"equilibrium": 100})
    expected = solve_expecting(study, "observables").isel(m=0, time=2)
    stored(tmp_path, study, stage)
    assert export(tmp_path, "--at", "m=14 amu") == 0
    frames = read(tmp_path / "structure.xyz", ":")
    assert [frame.info["Time"] for frame in frames] == [0, 40, 90]
    by_atom = expected["kinetic_temperature"].values.reshape(3, 3).mean(axis=1)
    assert error(frames[2].arrays["kinetic_temperature"][[0, 2, 3]], by_atom) < 1e-7
    if stage == "observables":
        assert error(frames[2].arrays["heat_out"][0], expected["bond_current"][:3].sum() * 1e12) < 1e-7


def test_only_an_earlier_export_is_replaced(steady, tmp_path, capsys):
    mine = tmp_path / "mine.xyz"
    mine.write_text("1\n\nH 0 0 0\n")
    assert export(steady[0], "--output", mine) == export(steady[0], "--output", tmp_path) == 1
    assert mine.read_text() == "1\n\nH 0 0 0\n" and "no earlier export" in capsys.readouterr().err
    assert export(steady[0], "--output", mine / "below.xyz") == 1
    assert "cannot be written" in capsys.readouterr().err
    for format_name in ("extxyz", "extxyz", "molden", "molden"):
        assert export(steady[0], "--format", format_name, "--output", tmp_path / format_name) == 0


def test_what_cannot_be_exported_is_named_with_the_fix(steady, tmp_path, capsys):
    def refusal(folder, *options):
        assert export(folder, *options) == 1
        return capsys.readouterr().err

    assert "no such folder" in refusal(tmp_path / "absent")
    assert "has no model.nc" in refusal(tmp_path)
    assert "Use one of m" in refusal(steady[0], "--at", "k=1")
    assert "Its values are 14, 15" in refusal(steady[0], "--at", "m=3")
    stored(tmp_path, dimer())
    assert "no atoms to show" in refusal(tmp_path)
    stored(tmp_path, molecule())
    assert "Add fourier" in refusal(tmp_path)
    steady[1]["fourier"].to_netcdf(tmp_path / "fourier.nc")
    assert "not of the same run" in refusal(tmp_path)
