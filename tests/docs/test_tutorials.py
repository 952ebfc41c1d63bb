"""The tutorials run as they are written, and the numbers in their prose are those that come out."""

import re

import numpy as np
import pytest
import xarray as xr
from support import error
from tutorial_reader import TUTORIALS, assert_says, blocks, follow, unwrapped

import mbo


def test_two_oscillators_have_the_currents_that_the_page_explains(tmp_path):
    (tmp_path / "dimer.yaml").write_text(blocks("two-oscillators")[0][1], encoding="utf-8")
    exact = mbo.solve(tmp_path / "dimer.yaml", "landauer")["steady_current"].sel(bath="hot")
    ratio = mbo.solve(tmp_path / "dimer.yaml", "approximations")["steady_current"].sel(bath="hot") / exact
    local, secular = ratio.sel(approximation="local"), ratio.sel(approximation="global")

    damping = 0.01 * 5 / (5**2 + 1)
    plateau = damping * (1 / np.expm1(1 / 0.4) - 1 / np.expm1(1 / 0.2)) / 2
    weak = exact.sel(bond=slice(0, 0.05))
    assert np.allclose(
        weak, plateau * weak["bond"] ** 2 / (weak["bond"] ** 2 + damping**2), rtol=0.01, atol=0
    )
    assert np.allclose(local.sel(bond=slice(0, 0.1)), 1, rtol=0.01)
    assert np.allclose(secular.sel(bond=slice(0.03, 1)), 1, rtol=0.01)
    assert_says(
        "two-oscillators",
        rf"\Phi(1) = {damping:.4f}$",
        rf"= {plateau * 1e5:.1f} \times 10^{{-5}}$",
        f"about {round(secular[0].item(), -1):.0f} times too large",
        f"is {1 - local[-1].item():.0%} too small",
    )


@pytest.mark.slow
def test_two_oscillators_word_for_word(tmp_path):
    resonant, _ = follow("two-oscillators", tmp_path)
    assert "second law" not in resonant
    exact, approximate = (
        xr.load_dataset(tmp_path / f"detuned/dimer/{stage}.nc")["steady_current"].sel(bath="hot")
        for stage in ("landauer", "approximations")
    )
    assert (exact > 0).all() and exact[0] < 1e-12
    assert (approximate.sel(approximation="local") < 0).all()
    worst = abs(approximate.sel(approximation="global") / exact - 1).max().item()
    assert_says("two-oscillators", f"within {np.ceil(worst * 1000) / 1000:.1%} at every bond")


@pytest.mark.slow
def test_the_molecule_word_for_word_without_a_cluster(tmp_path):
    follow("molecule", tmp_path, rewrite=lambda commands: commands.replace("--profile slurm", ""))

    def stored(path):
        return xr.load_dataset(tmp_path / f"{path}.nc")

    model = stored("results/junction/model")
    vibrations = model["vibration_frequency"][6:]
    current = stored("results/junction/mode_currents")["vibration_current"].sel(bath="hot")
    share = current / current.sum()
    ends = model["vibration_vector"].sel(atom=[1, 10])
    length = model["atom_position"].sel(atom=[1, 10]).diff("atom").squeeze(drop=True)
    stretch = abs(xr.dot(ends.diff("atom").squeeze(drop=True), length))
    assert stretch.idxmax() == 11
    near_90 = vibrations["vibration"][abs(vibrations - 90) < 5]
    assert near_90.size == 2 and abs(ends.sel(vibration=near_90)).max() < 0.01
    assert share.sel(vibration=near_90).sum() < 0.01

    swept = stored("results/contact/landauer")["steady_current"].sel(bath="hot")
    assert error(stored("cluster/contact/landauer")["steady_current"].sel(bath="hot"), swept) < 1e-9
    assert swept[3] / swept[0] == pytest.approx(2, rel=0.01)  # the fourth spring is twice the first
    springs, nanowatts = np.loadtxt(
        tmp_path / "results/contact/figures/contact.csv", delimiter=",", skiprows=1, encoding="utf-8"
    ).T
    assert_says(
        "molecule",
        f"The {model.sizes['atom']} atoms",
        f"only {(vibrations < 160).sum().item()} of the {vibrations.size} vibrations",
        f"carries {share.sel(vibration=11).item():.0%} of the heat",
        f"another {share[:6].sum().item():.0%}",
        f"peaks at {nanowatts.max():.1f} nW near {springs[nanowatts.argmax()]:.0f} eV/Å²",
    )


# A last cell, which holds the page's claims against the notebook's own variables.
ENGINE_CHECKS = """
cycle = results["eom"]
assert results["comparison"]["verdict"] == "confirmed"
assert winner.success and np.isclose(cycle["steady_power"], winner.fun, rtol=1e-9)
assert all(power_put_in(winner.x * step) > winner.fun for step in ([0.9, 1], [1.1, 1], [1, 0.9], [1, 1.1]))
taken = cycle["steady_current"].sel(bath="hot").item()
switching = cycle["stroke_switching_work"].sum().item() / best["period"]
print(-winner.fun / taken, 1 - best["w_cold"] / 2, switching / taken)
"""


@pytest.mark.slow
def test_the_engine_as_a_notebook_in_a_jupyter_kernel(tmp_path, monkeypatch):
    import jupytext
    import nbclient
    import nbformat

    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    notebook = jupytext.read(TUTORIALS / "engine.md")
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [("python", cell.source + "\n") for cell in cells] == blocks("engine")
    notebook.cells.append(checks := nbformat.v4.new_code_cell(ENGINE_CHECKS))
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="python3", timeout=300)

    def printed(cell, stream="stdout"):
        return "".join(output.text for output in cell.outputs if output.get("name") == stream)

    _, trials, searches, summary, figure = cells
    assert not any("Warning" in printed(cell, "stderr") for cell in cells)
    assert "Verdict: confirmed" in unwrapped(printed(summary))
    assert sum("image/png" in output.get("data", {}) for output in figure.outputs) == 1
    assert (tmp_path / "engine.png").exists()

    fast, middle, slow = re.findall(r"output (\S+)", printed(trials).replace("-", "−"))
    first, second = (re.findall(r"[\d.]+", line) for line in printed(searches).splitlines())
    efficiency, ideal, switching = map(float, printed(checks).split())
    assert_says(
        "engine",
        f"At the period 15 the output is {fast},",
        f"At 40 it gives {middle}.",
        f"down to {slow}.",
        "ends at the period {} and the frequency {}, with the output {}.".format(*first),
        "does better, at the period {} and the frequency {}, with the output {}.".format(*second),
        f"from the hot bath, is {efficiency:.2f}.",
        f"/2 = {ideal:.2f}$",
        f"costs {switching:.0%} of the heat",
    )
