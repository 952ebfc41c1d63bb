"""The integrals over a step that depend only on its length and on the baths' exponentials.

Steps come from halving, so few lengths occur, and many points of a sweep have the same exponentials. Steps
that agree in both are of one *kind*, and share their weights. Time is measured in the length of the step.
"""

from functools import cached_property

import numpy as np

from mbo.methods.eom.stepping.collocation import (
    FADING,
    FALLING,
    OVERLAPS,
    RESPONSE,
    RISING,
    exponential_moments,
    resolvent_terms,
    times_table,
)
from mbo.methods.eom.stepping.spans import Decays, as_columns
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, merge_axes
from mbo.numerics.contractions import batch_last

_RISING_AND_TWO_MORE = np.pad(RISING, ((0, 0), (0, 2)))


class MemoryWeights:
    """The collocation of the memory's dZ/dτ = −μZ + push g, for some rows.

    The kinds have these `points` and `lengths`, and `kinds` gives that of each row.

    Attributes
    ----------
    kernels : (channel, stage, stage2, row)
        These take a channel's g to the Σ read Z of its memory.
    faded : (stage, memory, row)
        This is the read Z that is left of each variable's Z(0).
    pushed : (memory, stage, row)
        This takes g to Z at the last stage.
    remaining : (memory, row)
        This takes Z(0) to Z at the last stage. Its imaginary part goes to the variable's partner.
    """

    def __init__(self, equations: SwitchedEquations, points: Array, lengths: Array, kinds: Array) -> None:
        channels, reads = equations.channels, equations.read_strengths[points]
        is_own = channels.channel_of_memory == np.arange(len(channels.bath_of))[:, None]
        terms = resolvent_terms(lengths[:, None] * channels.response.rates[points])
        # A pair of memory variables holds Re z ± Im z, so the imaginary part of a weight mixes the two.
        pushing = equations.push_strengths[points, :, None] * terms
        pushing = pushing.real + pushing.imag[:, channels.partners]
        weights = (
            times_table((is_own * reads[:, None]) @ pushing, RESPONSE),
            (reads[..., None] * times_table(terms.real + terms.imag, FADING)).mT,
            times_table(pushing, RESPONSE[:, -1]),
            times_table(terms, FADING[:, -1]),
        )
        self.kernels, self.faded, self.pushed, self.remaining = (
            batch_last(each).take(kinds, -1) for each in weights
        )


class NoiseWeights:
    """The integrals of the polynomials L_a of a step against the noise, with τ counted back from its end.

    The kinds have these `points`, and each has several `lengths` (kind, end), those of its parts up to some
    ends. `kinds` gives the kind of each step. A channel has the noise r = Σ_k R_k exp(−γ_k τ).
    """

    def __init__(self, equations: SwitchedEquations, points: Array, lengths: Array, kinds: Array) -> None:
        noises = (equations.channels.oscillating_noise, equations.channels.fading_noise)
        self._terms = [Exponentials(noise.rates[points], noise.amplitudes[points]) for noise in noises]
        exponents = [terms.rates[..., None] * lengths[:, None, None] for terms in self._terms]
        self._moments = [exponential_moments(each) for each in exponents]  # (kind, channel, term, end, m)
        self._decays, self._kinds = [np.exp(-each) for each in exponents], kinds

    @property
    def decays(self) -> Decays:
        """The factors by which the terms decay over each whole step."""
        oscillating, fading = (decays[:, None, :, :, -1] for decays in self._decays)
        return Decays(oscillating, as_columns(0 * oscillating, fading))[self._kinds]

    @property
    def driving(self) -> Array:
        """The integrals R_k ∫ L_a exp(−γ_k τ) dτ over each whole step, as (step, channel, column, a)."""
        parts = (
            terms.amplitudes[..., None] * times_table(moments[..., -1, :], FALLING)
            for terms, moments in zip(self._terms, self._moments)
        )
        return _in_columns(*parts)[self._kinds]

    @cached_property
    def acting(self) -> Array:
        """The conjugates of what multiplies N_k, with the axes (step, channel, column, end, a + 2).

        They are ∫ L_a exp(−γ_k (1 − τ)) dτ, then the term's decay, and then γ_k times that.
        """
        parts = [times_table(moments, _RISING_AND_TWO_MORE) for moments in self._moments]
        for part, terms, decays in zip(parts, self._terms, self._decays):
            part[..., -2], part[..., -1] = decays, terms.rates[..., None] * decays
        return _in_columns(parts[0].conj(), parts[1])[self._kinds]

    @cached_property
    def spreading(self) -> Array:
        """The integrals of each channel's whole noise, with the axes (channel, a, b + 2, end, step).

        They are ∬ L_a(τ) r(|τ − τ′|) L_b(τ′), and then the two sums of `driving` that a reading holds.
        """
        totals = np.add(
            *(
                (
                    np.stack([terms.amplitudes, terms.amplitudes * terms.rates], axis=-2)
                    @ merge_axes(moments, 2)
                ).real
                for terms, moments in zip(self._terms, self._moments)
            )
        )
        totals = totals.reshape(
            *totals.shape[:-1], *self._moments[0].shape[-2:]
        )  # (kind, channel, sum, end, m)
        double = times_table(totals[:, :, 0], OVERLAPS).transpose(1, 3, 4, 2, 0)
        sums = times_table(totals, FALLING).transpose(1, 4, 2, 3, 0)
        return np.concatenate([double, sums], axis=2).take(self._kinds, axis=-1)


def _in_columns(oscillating: Array, fading: Array) -> Array:
    """Do what `as_columns` does for arrays (kind, channel, term, ...), but keep the channels apart."""
    paired = 2 * oscillating.shape[2]
    columns = np.empty((*fading.shape[:2], paired + fading.shape[2], *fading.shape[3:]))
    columns[:, :, :paired:2], columns[:, :, 1:paired:2] = oscillating.real, oscillating.imag
    columns[:, :, paired:] = fading
    return columns
