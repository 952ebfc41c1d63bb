"""The integrals over a step that depend only on its length and on the baths' exponentials.

Steps come from halving, so few lengths occur, and many points of a sweep have the same exponentials. Steps
that agree in both are of one *kind*, and share their weights. Time is measured in the length of the step.

Both classes take the `points` (step) and the `lengths` (step) of some steps. They give the weights for the
parts of each step up to some ends, after these `shares` (end) of it.
"""

from functools import cached_property

import numpy as np

from mbo.methods.eom.stepping.channels import Channels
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
from mbo.methods.eom.stepping.rows import distinct_rows
from mbo.methods.eom.stepping.spans import Decays
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, merge_axes, split_axis
from mbo.numerics.contractions import batch_last

_RISING_AND_TWO_MORE = np.pad(RISING, ((0, 0), (0, 2)))


class MemoryWeights:
    """The collocation of the memory's dZ/dτ = −μZ + push g, with a row for each (end, step).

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

    def __init__(self, equations: SwitchedEquations, points: Array, lengths: Array, shares: Array) -> None:
        channels = equations.channels
        examples, kinds = distinct_rows(lengths, channels.response_kinds[points])
        points, lengths = np.tile(points[examples], len(shares)), np.outer(shares, lengths[examples]).ravel()
        kinds = (len(examples) * np.arange(len(shares))[:, None] + kinds).ravel()
        reads = equations.read_strengths[points]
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

    A channel has the noise r = Σ_k R_k exp(−γ_k τ). Channels share their weights as steps do.
    """

    def __init__(self, channels: Channels, points: Array, lengths: Array, shares: Array) -> None:
        noises = channels.noise_kinds[points]
        lengths = lengths.repeat(noises.shape[1])
        examples, kinds = distinct_rows(lengths, noises.ravel())
        self._kinds = kinds.reshape(noises.shape)  # (step, channel)
        noises, lengths = noises.ravel()[examples], np.outer(lengths[examples], shares)
        self._oscillating = _Terms(channels.oscillating_noise, noises, lengths)
        self._fading = _Terms(channels.fading_noise, noises, lengths)

    def _in_columns(self, oscillating: Array, fading: Array) -> Array:
        """Join arrays (kind, term, ...) of complex and of real terms as (step, channel, column, ...)."""
        paired = 2 * oscillating.shape[1]
        columns = np.empty((len(fading), paired + fading.shape[1], *fading.shape[2:]))
        columns[:, :paired:2], columns[:, 1:paired:2] = oscillating.real, oscillating.imag
        columns[:, paired:] = fading
        return np.asarray(columns[self._kinds])

    @property
    def decays(self) -> Decays:
        """The factors by which the terms decay up to the last end of each step."""
        oscillating, fading = self._oscillating.decays[..., -1], self._fading.decays[..., -1]
        columns = merge_axes(self._in_columns(oscillating, fading), 2)
        return Decays(oscillating[self._kinds][:, None], columns[:, None])

    @property
    def driving(self) -> Array:
        """The integrals R_k ∫ L_a exp(−γ_k τ) dτ up to the last end, as (step, channel, column, a)."""
        return self._in_columns(self._oscillating.driving(), self._fading.driving())

    @cached_property
    def acting(self) -> Array:
        """The conjugates of what multiplies N_k, with the axes (step, channel, column, end, a + 2).

        They are ∫ L_a exp(−γ_k (1 − τ)) dτ, then the term's decay, and then γ_k times that.
        """
        return self._in_columns(self._oscillating.acting().conj(), self._fading.acting())

    @cached_property
    def spreading(self) -> Array:
        """The integrals of each channel's whole noise, with the axes (channel, a, b + 2, end, step).

        They are ∬ L_a(τ) r(|τ − τ′|) L_b(τ′), and then the two sums of `driving` that a reading holds.
        """
        moments = self._oscillating.summed_moments() + self._fading.summed_moments()
        moments = moments.T  # (m, end, sum, kind)
        double = np.tensordot(OVERLAPS, moments[:, :, 0], (0, 0))
        sums = np.tensordot(FALLING, moments.swapaxes(1, 2), (0, 0))
        return np.moveaxis(np.concatenate([double, sums], axis=1).take(self._kinds.T, axis=-1), -2, 0)


class _Terms:
    """The complex or the real terms of the noise, for each kind. Results have the leading axes (kind, term).

    The kinds have these flat `indices` into the noise's (point, channel), and these `lengths` (kind, end).
    """

    def __init__(self, noise: Exponentials, indices: Array, lengths: Array) -> None:
        self.rates, self.amplitudes = (
            merge_axes(each, 2, 1)[indices] for each in (noise.rates, noise.amplitudes)
        )
        exponents = self.rates[..., None] * lengths[:, None]
        self.moments, self.decays = exponential_moments(exponents), np.exp(-exponents)

    def driving(self) -> Array:
        """Return these terms' part of `NoiseWeights.driving`."""
        return np.asarray(self.amplitudes[..., None] * times_table(self.moments[:, :, -1], FALLING))

    def acting(self) -> Array:
        """Return these terms' part of `NoiseWeights.acting`, before it is conjugated."""
        acting = times_table(self.moments, _RISING_AND_TWO_MORE)
        acting[..., -2], acting[..., -1] = self.decays, self.rates[..., None] * self.decays
        return acting

    def summed_moments(self) -> Array:
        """Return the moments (kind, sum, end, m) of the sum of these terms, and of that with factors γ_k."""
        factors = np.stack([self.amplitudes, self.amplitudes * self.rates], axis=1)
        return split_axis((factors @ merge_axes(self.moments, 2)).real, *self.moments.shape[2:])
