"""Refuses the studies in which drives, probes or quartic terms meet something that they exclude."""

from mbo.study import limits
from mbo.study.block import Block
from mbo.study.reading.sampling import thinned
from mbo.study.reading.systems.quartic_reading import KEY
from mbo.study.study import Study


def check_combinations(study: Study) -> None:
    """Refuse keys that are each valid, but that no method can solve together."""
    error, probes = study.document.error, [name for name, bath in study.baths.items() if bath.is_probe]
    if len(probes) == len(study.baths):
        raise error(("baths", probes[0], "temperature"), "every bath is a probe. Give one a temperature.")
    if study.quartic and study.times is not None:
        raise error(KEY, "its shift is that of the steady state, and does not hold in time. Remove times.")
    if study.quartic and study.has_multichannel_leads:
        raise error(KEY, "with a lead on so many modes, each iteration would take hours. Remove this key.")
    if study.modes > limits.MODES and (study.quartic or study.system.band_order(study.modes) is None):
        cause = "quartic terms need" if study.quartic else "its bonds fit no narrow band, so it needs"
        raise error(("system",), f"{cause} V in full, which is for up to {limits.MODES:,} modes. Use fewer.")
    if study.drive is None:
        return
    if probes:
        raise error(
            ("drive",), f"probes are solved for a static model only. Give bath {probes[0]} a temperature."
        )
    if study.quartic:
        raise error(("drive",), "the shift of quartic terms would vary over a period. Remove quartic.")
    if study.frequencies is not None:
        raise error(
            ("frequencies",), "a driven model is not stationary, so it has no spectra. Remove this key."
        )
    if study.modes > limits.DRIVEN_MODES:
        raise error(("drive",), f"a driven model may have up to {limits.DRIVEN_MODES} modes. Use fewer.")
    for name, bath in study.baths.items():
        if bath.obstacle:
            raise error(("drive",), f"its stability is not known, as bath {name} {bath.obstacle}. Remove it.")


def check_drive_has_a_cycle(study: Study) -> None:
    """Refuse a driven system that has a free motion, since that has no limit cycle."""
    if study.drive is None:
        return
    sample = thinned(study, study.model_names)
    for region in sample.distinct_regions(study.model_names):
        if Block(sample, region).model.free.exist.any():
            raise study.document.error(
                ("drive",), "the system has a free motion, which has no limit cycle. Pin it, or fix an end."
            )
