"""The physical model that every method takes: a Hamiltonian, its baths and its time dependence.

Throughout, ħ = k_B = 1. The leading axes of every array, written "...", are a batch of models. They have
length 1 where the models are alike.
"""

from mbo.model.open_system import Model

__all__ = ["Model"]
