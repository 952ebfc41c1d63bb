"""Every stage of a molecule, timed in a fresh process so that the fit of its baths counts."""

import pickle

from benchmarks.models import EXAMPLES, ROOT
from benchmarks.timing import eigh, error, estimated, in_a_fresh_process, report

SPECIAL_CASES = ROOT / "tests" / "special_cases"
_TIMED_SOLVE = """
import pickle, sys, time, warnings
import mbo, pint, scipy.linalg, scipy.optimize, scipy.special, xarray
from mbo.pipeline.catalogue import STAGES, stage_named

warnings.simplefilter("ignore", mbo.AccuracyWarning)  # these molecules have modes that never relax
study, solve, _ = pickle.load(sys.stdin.buffer), mbo.solve, [stage_named(name) for name in STAGES]
start = time.perf_counter()
results = solve(study)
seconds = time.perf_counter() - start
currents = [results[method]["steady_current"].values for method in ("eom", "dif", "landauer")]
pickle.dump((seconds, currents, results["comparison"]["verdict"].item()), sys.stdout.buffer)
"""


def alkane(carbons, **contact):
    """Return an alkanedithiol whose two gold atoms each have a bath with the keys `contact`."""
    return {
        "system": {"structure": {"file": str(EXAMPLES / "data" / f"alkane-C{carbons}" / "hessian")}},
        "baths": {
            "hot": {"temperature": 320, "atoms": ["first Au"], **contact},
            "cold": {"temperature": 295, "atoms": ["last Au"], **contact},
        },
    }


def _on_springs(carbons, kind):
    return alkane(carbons, spectrum={"kind": kind, "cutoff": 160}, spring="1.4 eV/Å^2")


def _every_stage(name, study, most, repeats):
    runs = (pickle.loads(in_a_fresh_process(_TIMED_SOLVE, study)) for _ in range(repeats))
    seconds, (eom, dif, landauer), verdict = min(runs, key=lambda run: run[0])
    miss = max(error(eom, landauer), error(dif, landauer))
    text = f"{seconds:.2f} s, {seconds / eigh():.2f} eigh (at most {most}), error {miss:.0e}, {verdict}"
    yield report(name, text, seconds <= most * eigh() and miss < 1e-4 and verdict == "confirmed")
    yield estimated(study, seconds, None)


def molecule():
    yield from _every_stage("C10 on Rubin contacts", _on_springs(10, "rubin"), most=1, repeats=3)


def other_molecules():
    """Hold other molecules to the same limit, so that no gain is peculiar to the first molecule."""
    solvent = alkane(4, spectrum={"kind": "drude", "cutoff": 150}, friction="3 ps^-1")
    yield from _every_stage("C6 on Drude contacts", _on_springs(6, "drude"), most=1, repeats=1)
    yield from _every_stage("C4 with friction", solvent, most=1, repeats=1)
    yield from _every_stage("butane from GFN-FF", SPECIAL_CASES / "slow-dif.yaml", most=1, repeats=1)
