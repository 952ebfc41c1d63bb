"""The driven solvers under the names by which the stages still call them."""

from mbo.methods.fourier.driven_covariance import driven_covariance as covariance
from mbo.methods.landauer.driven_currents import driven_transport as transport

__all__ = ["covariance", "transport"]
