"""The sizes of real junctions. Most limits are in units of one `numpy.linalg.eigh` of 3,000 × 3,000."""

from dataclasses import replace
from functools import partial

import numpy as np
from ruamel.yaml import YAML

import mbo
from benchmarks import models
from benchmarks.baselines import (
    chain_current_by_lyapunov,
    endless_chain_current,
    nanotube_by_sisl,
    refrigerator_by_quad_vec,
)
from benchmarks.models import EXAMPLES
from benchmarks.timing import best_of, error, estimated, in_eighs, in_turns, report, solving
from mbo.methods.landauer import transmission, transport
from mbo.model.leads import thinning
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.units import Units


def many_baths():
    study = models.bath_on_each(32, "0.3 + u / 32")
    seconds, found = solving(study, "landauer")
    miss = error(found["steady_current"], mbo.solve(study, "eom")["steady_current"].values)
    yield in_eighs("32 baths: landauer", seconds, 0.3, miss, 1e-9)
    yield estimated(study, seconds, "landauer")
    study = models.bath_on_each(100, "0.3 + u / 100")
    seconds, found = solving(study, "dif", 1)
    miss = error(found["steady_current"], mbo.solve(study, "landauer")["steady_current"].values)
    yield report(
        "100 baths: dif", f"{seconds:.1f} s, error {miss:.0e}", miss < 1e-8 and not found["closure_from_eom"]
    )
    yield estimated(study, seconds, "dif")


def probes():
    study = models.bath_on_each(102, "probe") | {"stages": ["fourier"]}
    seconds, found = solving(study, None, 1)
    currents = mbo.solve(study, "eom")["steady_current"].values
    assert found["fourier"]["local_temperature"].notnull().all()
    yield in_eighs("100 probes", seconds, 10, np.abs(currents[2:]).max() / currents[0], 1e-7)
    yield estimated(study, seconds, None)


def long_chain():
    seconds, found = solving(study := models.chain(10_000), "landauer", 1)
    miss = error(found["steady_current"][0], endless_chain_current())
    yield in_eighs("10,000 modes: landauer", seconds, 10, miss, 1e-8)
    yield estimated(study, seconds, "landauer", most=1e9)
    times = [
        best_of(3, lambda model=model: transmission(model, np.ones(1)))[0]
        for model in (Block.at_first_point(admit(models.chain(n))[0]).model for n in (10_000, 100_000))
    ]
    text = f"{times[1]:.2f} s at 100,000 modes, {times[1] / times[0]:.1f} × that at 10,000"
    yield report("one transmission", text, times[1] < 13 * times[0])


def random_chains():
    seconds, tree = solving(study := models.random_chains(1000, 100), None, 1)
    found = tree["landauer"]["steady_current"].values[:, 0]
    exact = mbo.solve(models.random_chains(1000, 10) | {"tolerance": 1e-9}, "landauer")["steady_current"][
        :, 0
    ]
    other = chain_current_by_lyapunov(tree["model"]["mass"].values[0])
    miss = max(np.abs(found[:10] / exact.values - 1).max(), error(found[0], other))
    yield in_eighs("100 random chains", seconds, 5, miss, 1e-4)
    yield estimated(study, seconds, None)


def nanotube():
    path = EXAMPLES / "nanotube.yaml"
    model, omega = Block.at_first_point(admit(path)[0]).model, np.linspace(45, 1745, 30)

    def ours():
        thinning.shared_thinning.cache_clear()  # or a second turn would find the first one's self-energies
        return transmission(model, omega)[0][:, 0, 1]

    theirs = partial(nanotube_by_sisl, EXAMPLES / "data" / "nanotube")
    (seconds, found), (baseline, expected), (setting_up, _) = in_turns(
        6, *(partial(best_of, 1, work) for work in (ours, partial(theirs, omega), partial(theirs, omega[:0])))
    )
    baseline -= setting_up
    text = (
        f"{seconds / 0.03:.1f} ms, sisl {baseline / 0.03:.0f} ms: {baseline / seconds:.1f} × (must reach 5)"
    )
    miss = error(found, expected)
    yield report(
        "nanotube: a frequency", f"{text}, error {miss:.0e}", baseline >= 5 * seconds and miss < 1e-5
    )
    matrix = np.random.default_rng(0).normal(size=(336, 336, 2)) @ [1, 1j]
    inverse, (seconds, found) = best_of(20, lambda: np.linalg.inv(matrix))[0], solving(path, "landauer", 1)
    finer = (
        transport(replace(model, tolerance=2e-7)).conductance[0, 0]
        * Units("spectroscopic")["conductance"].factor
    )
    miss = error(found["conductance"][0, 0], finer)
    text = f"{seconds:.0f} s, {seconds / inverse:,.0f} inverses (at most 10,000), error {miss:.0e}"
    yield report("nanotube: conductance", text, seconds <= 1e4 * inverse and miss < 1e-5)
    yield estimated(path, seconds, "landauer")


def refrigerator():
    study = YAML(typ="safe").load(EXAMPLES / "refrigerator.yaml") | {"plots": None}
    results = {method: solving(study, method, 2) for method in ("eom", "landauer")}
    grid, sample = results["eom"][1], np.random.default_rng(0).integers(50, size=(8, 2))
    points = [(grid["w"].values[i], grid["T_cold"].values[j]) for i, j in sample]
    baseline, expected = best_of(2, lambda: np.array([refrigerator_by_quad_vec(*point) for point in points]))
    by_rows = best_of(2, lambda: [refrigerator_by_quad_vec(w, grid["T_cold"].values) for w, _ in points])[0]
    for method, (seconds, found) in results.items():
        ratio, miss = (
            2500 / 8 * baseline / seconds,
            error(found["steady_current"].values[(*sample.T, 0)], expected),
        )
        text = f"{seconds:.2f} s, {ratio:.0f} × (must reach 100), "
        text += f"{50 / 8 * by_rows / seconds:.1f} × one call a row"
        yield report(f"refrigerator: {method}", f"{text}, error {miss:.0e}", ratio >= 100 and miss < 1e-7)
        yield estimated(study, seconds, method)
