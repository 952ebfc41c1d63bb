"""Retarded Green functions from the exact self-energies, and integrals of them over frequency.

Dyson's equation G = (1 − gΣ)⁻¹ g gives the Green function G of the system with its baths from that of the
system alone, g, and the sum Σ of the baths' self-energies. An integral is cut into intervals of
frequency, which are called *panels*.

    bare.py                g(ω) of any system without its baths
    sum_over_modes.py      a faster g for a dense potential V
    banded_green.py        a faster g for a banded V, with its loops in band_kernel.py
    broadening.py          each bath's self-energy Σ and spectral density Φ between the contacts
    dressed.py             G(ω) of the system with its baths, which is what the methods use
    sidebands.py           G under a periodic drive
    first_panels.py        the panels from which an integral starts
    narrow_poles.py        the resonances that are too narrow for any panel
    faint_resonances.py    the resonances that carry too little heat to be resolved
    integrator.py          the adaptive integrator
    sideband_integrals.py  its use under a periodic drive
    switching_sizes.py     the sizes at which these files change algorithm

A *contact* is one of the orthonormal directions that baths couple to. A *coordinate* is a variable in which
the equations of motion are written: one of the n positions Q if the model is mechanical, and otherwise one of
the 2n quadratures (Q, P).

A batch of models is flattened here to one axis of *points*. Frequencies come as an array `omega` with the
axes (row, node), where a row is usually one panel of an integral, and `owner` (row) names the point that
each row belongs to. Matrices have their own two axes first, as in (contact, contact2, row, node).

A *node* is a frequency at which a quadrature samples. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a
diagonal Ω, and its baths couple only to Q. Φ = Im Σ is a bath's spectral density.
"""
