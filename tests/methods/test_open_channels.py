"""A bath's spectral density is factored into as many channels as are open."""

import numpy as np

from mbo.green.broadening import _open_channels


def test_the_channels_give_back_each_density_and_are_no_more_than_the_largest_rank():
    factors = np.random.default_rng(0).normal(size=(3, 12, 4))
    factors[0], factors[1, :, 2:] = 0, 0
    densities = factors @ factors.mT
    channels = _open_channels(densities, np.full(3, 1e-13))
    assert channels.shape == (3, 12, 4)
    assert np.abs(channels @ channels.mT - densities).max() < 1e-12


def test_a_bath_with_no_open_channel_keeps_one_of_no_strength():
    assert np.array_equal(_open_channels(np.zeros((2, 3, 3)), np.zeros(2)), np.zeros((2, 3, 1)))


def test_noise_that_is_not_positive_is_not_magnified():
    noise = np.array([[[1e-14, 1e-9], [1e-9, 0]]])
    channels = _open_channels(noise, np.array([1e-15]))
    assert np.abs(channels @ channels.mT).max() < 1e-9
