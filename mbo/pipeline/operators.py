"""Gives the master equation and its states as operators, for use from Python and with QuTiP.

The equation is dρ/dt = 𝓛(t)ρ. Its generator is a constant free part plus constant dissipators, whose weights
are the time-dependent frequency shift, friction and diffusion coefficients that the EOM gives.

EOM stands for the equations of motion.
"""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from mbo.datasets.reading import Inputs
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.variables import is_time_dependent
from mbo.errors import AccuracyWarning, UserError
from mbo.methods.density import density_matrices
from mbo.methods.density.superoperators import Superoperators
from mbo.methods.embedding.accuracy import relative_response_error
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.epochs import epochs
from mbo.methods.embedding.expansion import expand
from mbo.methods.eom.coefficients import coefficients
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.eom.transient import Transient
from mbo.numerics.arrays import Array
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import with_upstream
from mbo.pipeline.in_memory import computed
from mbo.study.block import Block
from mbo.study.study import Study


class MasterEquation:
    """The paper's time-local master equation for one model, in the product Fock basis.

    Get one from `master_equation`. Times are in the study's unit, and the basis has levels ** modes states.
    """

    def __init__(self, study: Study) -> None:
        if is_time_dependent(study):
            raise study.document.error(
                ("drive" if study.drive else "protocol",),
                "the master equation is for a static model. Use the density stage.",
            )
        if study.starts_steady:
            raise study.document.error(
                ("initial", "steady"),
                "the master equation holds for a system that starts uncorrelated with its baths. Remove "
                "steady, or use the density stage.",
            )
        inputs = Inputs(Block(study, ()), dict(computed(study, with_upstream(["decomposition"], study))))
        self._model = model = read_decomposed(inputs)
        if model.has_quantum_white_noise.any():
            name = next(name for name, bath in study.baths.items() if bath.is_white)
            warnings.warn(
                f"With the quantum white noise of bath {name}, the diffusion coefficients of the master "
                "equation diverge. The generator is finite only through an internal cutoff, and holds for "
                "nothing but the means. Use kind: drude with a cutoff, or loss for a cavity.",
                AccuracyWarning,
                stacklevel=3,
            )
        for warning in inputs.results["decomposition"].warnings.values():
            warnings.warn(warning, AccuracyWarning, stacklevel=3)
        self._baths = list(study.baths)
        self._levels = study.levels
        self._initial = inputs.initial_state(model.system)
        decomposed = DecomposedModel.of(model)
        self._transient = Transient(Lyapunov(decomposed, expand(decomposed)), *self._initial.moments())
        self._error = relative_response_error(decomposed)
        self._time_unit = study.units["time"].factor
        on_momenta = bool(decomposed.phase_space_contacts[model.modes :].any())
        self._operators = Superoperators(
            decomposed.hamiltonian.matrix, model.system.fock_scale, self._levels, on_momenta
        )
        # An integrator asks for every weight in turn at one time, so the last few times are kept.
        self._coefficients = lru_cache(maxsize=4)(self._coefficients_at)

    @property
    def initial_state(self) -> Array:
        """The density matrix ρ_S(0), with the axes (state, state2)."""
        size = 2 * self._model.modes
        return density_matrices(
            self._initial, (), np.eye(size)[None], np.zeros((1, size, size)), np.zeros(size), self._levels
        )[0]

    def generator(self, time: float) -> Any:
        """Return the generator 𝓛(t) of dρ/dt = 𝓛ρ at one time, in the inverse of the study's unit of time.

        Returns
        -------
        (states ** 2, states ** 2) scipy.sparse.csr_array
            It acts on ρ stacked by columns, which is `rho.ravel(order="F")`.
        """
        weights = self._coefficients(time).sum(axis=0).ravel()
        return sparse.csr_array(
            sum(map(lambda w, term: w * term, weights, self._dissipators), self._operators.free)
            / self._time_unit
        )

    def auxiliary(self, time: float, state: Any) -> dict[str, Array]:
        """Return each bath's auxiliary operators ρ̃_αu(t), which have the unit of an energy.

        Parameters
        ----------
        time
            The time t, which is 0 or later.
        state : (state, state2)
            The density matrix ρ_S(t), as an array or a `qutip.Qobj`.

        Returns
        -------
        dict
            For each bath's name, an array with the axes (mode, state, state2). If any bath touches a
            momentum, as a loss channel does, the first axis runs over Q1…Qn, P1…Pn instead.
        """
        rho = np.asarray(state.full() if hasattr(state, "full") else state)
        size = self._levels**self._model.modes
        if rho.shape != (size, size):
            raise ValueError(f"state must be a density matrix of the shape {(size, size)}, not {rho.shape}.")
        responses = np.array([response @ rho.ravel(order="F") for response in self._operators.responses])
        return dict(
            zip(
                self._baths,
                (self._coefficients(time) @ responses).reshape(len(self._baths), -1, size, size).mT,
            )
        )

    def to_qutip(self) -> Any:
        """Return the Liouvillian as a `qutip.QobjEvo`, for `qutip.mesolve`."""
        qutip, space = _qutip(), [[self._levels] * self._model.modes] * 2
        as_qobj = partial(qutip.Qobj, dims=[space, space], superrep="super")

        def weight(index: int) -> Any:
            return lambda t: float(self._coefficients(t).sum(axis=0).flat[index])

        terms = [
            [as_qobj(term / self._time_unit), weight(index)] for index, term in enumerate(self._dissipators)
        ]
        return qutip.QobjEvo([as_qobj(self._operators.free / self._time_unit), *terms])

    @cached_property
    def _dissipators(self) -> list[Any]:
        return self._operators.dissipators()

    def _coefficients_at(self, time: float) -> Array:
        """Return the weights of the dissipators at one time, with the axes (bath, mode u, 4 × mode v).

        The last axis holds the frequency shift, the friction, the anomalous diffusion and the diffusion.
        """
        if not 0 <= time < np.inf:
            raise ValueError(f"time must be 0 or later, not {time}.")
        times = np.array([time / self._time_unit])
        transient = self._transient
        _, expansion = next(epochs(transient.decomposed, transient.expansion, times))
        if expansion is not transient.expansion:
            transient = Transient(Lyapunov(transient.decomposed, expansion), *self._initial.moments())
        weights = coefficients(transient, times, transient.at(times), self._error)
        if not weights.trusted[0]:
            raise UserError(
                f"T(t) is too near singular at t = {time:g} for a master equation. "
                "The density stage is exact there."
            )
        return np.concatenate(
            [weights.frequency_shift, weights.friction, weights.anomalous_diffusion, weights.diffusion],
            axis=-1,
        )[0]


def master_equation(study: str | os.PathLike[str] | Mapping[str, Any]) -> MasterEquation:
    """Return the master equation of a study that has `density_matrix`, and no sweep or drive.

    This is the exact time-local equation dρ/dt = 𝓛(t)ρ, in the product Fock basis of the modes.

    Parameters
    ----------
    study
        The path of a YAML file, or a mapping with the same keys.

    Returns
    -------
    MasterEquation
        An object with `initial_state`, which is ρ(0), and three methods. `generator(time)` gives the sparse
        𝓛(t), `auxiliary(time, state)` each bath's auxiliary operators, and `to_qutip()` a `qutip.QobjEvo`.

    Raises
    ------
    StudyError
        If the study is not valid, is swept, depends on time, or starts in its steady state.

    Examples
    --------
    >>> import mbo
    >>> spectrum = {"kind": "brownian", "frequency": 1, "damping": 4}
    >>> study = {
    ...     "units": "natural",
    ...     "system": {"frequencies": [1], "potential": [[1]]},
    ...     "baths": {"wall": {"temperature": 0.3, "spectrum": spectrum, "coupling": [0.1]}},
    ...     "initial": {"fock": [1]},
    ...     "times": [0, 2],
    ...     "density_matrix": {"levels": 12},
    ... }
    >>> equation = mbo.master_equation(study)
    >>> rho = equation.initial_state
    >>> change = (equation.generator(2.0) @ rho.ravel(order="F")).reshape(rho.shape, order="F")
    >>> bool(abs(change.trace()) < 1e-12)  # The equation conserves probability.
    True
    """
    resolved = admit(study, "density")[0]
    if resolved.sweep:
        raise resolved.document.error(
            ("sweep",), "a master equation is for one model. Put numbers in place of the swept names."
        )
    return MasterEquation(resolved)


def to_qobj(density: xr.Dataset) -> Any:
    """Return a stored density matrix as a `qutip.Qobj`.

    Parameters
    ----------
    density
        A dataset of the density stage at one time and one point, such as `density.sel(time=5)`.

    Returns
    -------
    qutip.Qobj
        The density matrix, with one factor of its Hilbert space for each mode.

    Raises
    ------
    ValueError
        If the dataset is of another stage, or still has several times or points.
    ImportError
        If QuTiP, which is the extra `mbo[qutip]`, is not installed.

    Examples
    --------
    >>> import mbo
    >>> spectrum = {"kind": "brownian", "frequency": 1, "damping": 4}
    >>> study = {
    ...     "units": "natural",
    ...     "system": {"frequencies": [1], "potential": [[1]]},
    ...     "baths": {"wall": {"temperature": 0.3, "spectrum": spectrum, "coupling": [0.1]}},
    ...     "initial": {"fock": [1]},
    ...     "times": [0, 2],
    ...     "density_matrix": {"levels": 12},
    ... }
    >>> import qutip
    >>> state = mbo.to_qobj(mbo.solve(study, "density").sel(time=0))
    >>> round(qutip.expect(qutip.num(12), state), 6)
    1.0
    """
    if "density_matrix_real" not in density:
        raise ValueError("density must be a dataset of the density stage.")
    matrix = density["density_matrix_real"] + 1j * density["density_matrix_imag"]
    if others := [str(dim) for dim in matrix.dims if dim not in ("state", "state2")]:
        raise ValueError(
            f"density still has the dimensions {', '.join(others)}. Select one value of each with .sel()."
        )
    return _qutip().Qobj(
        matrix.transpose("state", "state2").values,
        dims=[[density.sizes["level"]] * density.sizes["mode"]] * 2,
    )


def _qutip() -> Any:
    try:
        import qutip
    except ImportError:
        raise ImportError("This needs the extra mbo[qutip]: pip install qutip") from None
    return qutip
