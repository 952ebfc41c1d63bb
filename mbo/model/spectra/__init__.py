"""Spectral densities s(ω), and the response that Kramers–Kronig gives each of them."""
