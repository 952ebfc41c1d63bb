"""Holds the exact methods against each other, and against the laws that any right answer obeys.

A *gap* is a measured difference. A check *fails* if its gap is more than the methods' errors explain.
Whether a point is *confirmed* is another matter: every gap and every stored error must be below 1e-3,
whatever explains it.

    outcome.py               what one method has returned, with its errors
    steady_currents.py       the currents and the power, the first law and the second
    steady_covariances.py    the steady covariance and the uncertainty principle
    histories.py             χ(t), the means, W(t) and the heats
    matrix_exponential.py    T(t) and W(t) by a route with no eigenbasis, for histories.py
    protocol_laws.py         the first and the second law in the course of a protocol
    time_dependent.py        the transient of a drive or a protocol, and a protocol's cycle
"""
