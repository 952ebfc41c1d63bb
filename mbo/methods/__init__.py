"""The methods, each of which takes a `Model` and returns arrays. A method's folder opens with its equations.

    method.py, registry.py   what a method declares, and the list of methods
    eom/                     the equations of motion, for the steady state and the transient
    dif/                     the discrete imaginary-frequency method, for the steady state
    landauer/                steady currents from the transmission
    fourier/                 steady moments and the response, as integrals over frequency
    spectral/                a second route through a drive or a protocol
    comparison/              the checks of these methods against each other

The other modules serve the methods, or build on their results.

    embedding/               baths with memory as further variables of a local equation
    drive_effort.py          the cost of a periodic drive, in harmonics and in steps
    observables/             energies, entropies and entanglement, from moments and currents
    density/                 the density matrix and the Wigner function
    master_equations/        the local, global and Redfield approximations
    anharmonic.py            quartic terms in the self-consistent harmonic approximation

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""
