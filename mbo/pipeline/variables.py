"""Every variable of every stage: its dimensions after the swept names, its quantity and its meaning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    quantity: str  # a key of `unit_system`, or "flag" or "status"
    long_name: str
    swept: str = "all"  # the swept names that it has as dimensions: "all", "baths" or "none"


def _one(name: str, dims: str, quantity: str, long_name: str, swept: str = "all") -> dict[str, Variable]:
    return {name: Variable(tuple(dims.split()), quantity, long_name, swept)}


def _complex(name: str, dims: str, quantity: str, long_name: str, swept: str = "all") -> dict[str, Variable]:
    real = _one(f"{name}_real", dims, quantity, f"{long_name}, real part", swept)
    return real | _one(f"{name}_imag", dims, quantity, f"{long_name}, imaginary part", swept)


def _both(name: str, dims: str, quantity: str, long_name: str) -> dict[str, Variable]:
    steady = _one(f"steady_{name}", dims, quantity, f"steady {long_name}")
    return steady | _one(name, f"time {dims}", quantity, long_name)


_STATUS = _one("status", "", "status", "ok, or why the point has no result")
_CURRENT = _one("steady_current", "bath", "current", "steady heat current out of the bath")
_FLOOR = _one("current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF")
_FROM_A_DECOMPOSITION = {
    **_STATUS,
    **_CURRENT,
    **_one("steady_covariance", "quadrature quadrature2", "number", "steady covariance"),
    **_FLOOR,
    **_one("current_fit_error", "", "current", "bound on the steady currents' error from fitted spectra"),
    **_one("undamped_frequency", "", "energy", "frequency of the lowest mode that never relaxes"),
    **_one("undamped_mode", "", "number", "mode on which it is largest"),
    **_one("damping_error", "", "number", "relative error of the fitted spectra at the narrow resonances"),
}
_COEFFICIENT = "time bath mode mode2"

VARIABLES: dict[str, dict[str, Variable]] = {
    "decomposition": {
        **_complex(
            "response_rate", "bath response_term", "energy", "rate of a term of the response", "baths"
        ),
        **_complex(
            "response_amplitude", "bath response_term", "energy", "its amplitude per unit coupling", "baths"
        ),
        **_complex("noise_rate", "bath noise_term", "energy", "rate of a term of Re c(t)", "baths"),
        **_complex(
            "noise_amplitude", "bath noise_term", "energy", "its amplitude per unit coupling", "baths"
        ),
        **_one("spectrum_peak", "bath", "number", "largest value of s(omega)", "baths"),
        **_one("response_error", "bath", "number", "largest error of the response, over the peak", "baths"),
        **_one("noise_error", "bath", "number", "largest breach of detailed balance, over the peak", "baths"),
        **_one("decomposition_error", "bath", "number", "error against the exact spectrum, over its peak"),
    },
    "response": {
        **_STATUS,
        **_complex("pole", "pole", "energy", "pole of the response: exp(pole t) is a free motion"),
        **_one("normal_mode_frequency", "normal_mode", "energy", "frequency of a normal mode of H_S"),
        **_one("propagator", "time quadrature quadrature2", "number", "propagator T(t) of the means"),
        **_one("response_function", "time mode mode2", "number", "response function chi(t)"),
        **_complex("susceptibility", "frequency mode mode2", "inverse_energy", "susceptibility"),
    },
    "eom": {
        **_FROM_A_DECOMPOSITION,
        **_one("eigenbasis_condition", "", "number", "largest term of the expansion of exp(At)"),
        **_one("rounding_error", "", "number", "estimate of the relative rounding error of the moments"),
        **_both("interaction_energy", "bath", "energy", "energy of interaction with the bath"),
        **_one("mean", "time quadrature", "number", "mean"),
        **_one("covariance", "time quadrature quadrature2", "number", "covariance"),
        **_one("heat_current", "time bath", "current", "heat current out of the bath"),
        **_one("heat", "time bath", "energy", "heat that the bath has given up"),
        **_one("energy", "time", "energy", "energy of the system"),
        **_one("mode_energy", "time mode", "energy", "energy of a mode"),
        **_one("normal_mode_energy", "time normal_mode", "energy", "energy of a normal mode"),
        **_one("frequency_shift", _COEFFICIENT, "energy", "coefficient Gamma-tilde"),
        **_one("friction", _COEFFICIENT, "energy", "coefficient Gamma"),
        **_one("anomalous_diffusion", _COEFFICIENT, "energy", "coefficient zeta"),
        **_one("diffusion", _COEFFICIENT, "energy", "coefficient zeta-tilde"),
        **_one(
            "coefficients_trusted", "time", "flag", "false where T(t) is too near singular for coefficients"
        ),
    },
    "dif": {
        **_FROM_A_DECOMPOSITION,
        **_one("closure_residual", "", "number", "largest relative violation of the closure"),
        **_one(
            "closure_from_eom", "", "flag", "true if the system was too large, and C(0) came from the EOM"
        ),
        **_complex("correlation", "frequency mode mode2", "inverse_energy", "half-sided spectrum of C(t)"),
    },
    "landauer": {
        **_STATUS,
        **_CURRENT,
        **_one("quadrature_error", "bath", "current", "estimated error of the current"),
        **_one(
            "conductance", "bath bath2", "conductance", "derivative of bath's current by bath2's temperature"
        ),
        **_one("current_noise", "bath", "noise", "variance of the heat, over time"),
        **_one("third_cumulant", "bath", "third_cumulant", "third cumulant of the heat, over time"),
        **_one(
            "uncertainty_ratio", "bath", "entropy", "noise times entropy production, over the squared current"
        ),
        **_one("transmission", "frequency bath bath2", "number", "transmission"),
    },
    "comparison": {
        **_STATUS,
        **_one("steady_current", "method bath", "current", "steady heat current out of the bath"),
        **_one("discrepancy", "", "number", "largest difference between methods, over the largest current"),
        **_one(
            "allowed_discrepancy", "", "number", "discrepancy that the floor and the measured errors explain"
        ),
        **_one("agrees", "", "flag", "true unless a check failed"),
        **_one("check_passed", "check", "flag", "true unless this check failed"),
        **_FLOOR,
        **_one("below_floor", "", "flag", "true if the current lies below the floor of EOM and DIF"),
        **_one("conservation_error", "method", "number", "sum of the currents, over the largest"),
        **_one("entropy_production_rate", "method", "conductance", "steady rate of entropy production"),
        **_one("covariance_discrepancy", "", "number", "relative difference of EOM's and DIF's covariance"),
        **_one(
            "uncertainty_margin", "", "number", "below 0 if a covariance violates the uncertainty principle"
        ),
    },
    "observables": {
        **_STATUS,
        **_both("occupation", "mode", "number", "occupation of the isolated oscillator's levels"),
        **_both(
            "effective_temperature", "mode", "temperature", "temperature that gives the mode's occupation"
        ),
        **_both("kinetic_temperature", "mode", "temperature", "twice the kinetic energy, as a temperature"),
        **_both("bond_current", "mode mode2", "current", "energy current from mode to mode2"),
        **_both("purity", "", "number", "purity"),
        **_both("entropy", "", "entropy", "von Neumann entropy"),
        **_both("logarithmic_negativity", "mode mode2", "number", "logarithmic negativity, to the base e"),
        **_one("entropy_production", "time", "entropy", "entropy produced since t = 0"),
        **_one("entropy_production_rate", "", "conductance", "steady rate of entropy production"),
    },
    "density": {
        **_STATUS,
        **_one("population", "time mode level", "number", "population of a level"),
        **_complex("density_matrix", "time state state2", "number", "reduced density matrix"),
        **_one("lost_population", "time", "number", "population beyond the last level"),
        **_one("density_rounding", "time", "number", "largest departure from a Hermitian matrix"),
    },
    "bath_fit": {
        **_one("sample_frequency", "bath sample", "energy", "frequency of a sample", "none"),
        **_one("exact_spectrum", "bath sample", "number", "exact s(omega)", "none"),
        **_one("decomposed_spectrum", "bath sample", "number", "decomposed s(omega)", "none"),
        **_one("sample_time", "bath sample", "time", "time of a sample", "none"),
        **_complex("exact_correlation", "bath sample", "energy", "exact c(t) per unit coupling", "none"),
        **_complex(
            "decomposed_correlation", "bath sample", "energy", "decomposed c(t) per unit coupling", "none"
        ),
        **_one("coupling_trace", "bath", "energy", "trace of the coupling", "none"),
    },
}
