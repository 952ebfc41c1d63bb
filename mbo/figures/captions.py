"""What the report says under each kind of figure.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion.
"""

CAPTIONS = {
    "approximations": (
        "The master equations beside the exact result, with 1 − fidelity on the right. The steady state is "
        "shown along the longest sweep, and any transient at the point with the largest current."
    ),
    "bath": (
        "One bath at the first point of the sweep: its spectral density and correlation function, "
        "exact and decomposed, with the residuals below. Both are traces over the modes."
    ),
    "comparison": (
        "The largest difference between the methods' currents, and the difference that their floor "
        "and measured errors explain. In each panel the worst value over the other swept names is "
        "shown."
    ),
    "current_map": "The steady current out of the first bath over the two longest sweeps.",
    "currents": (
        "The steady current by each method. Of two baths, the hotter is shown. Each panel varies one swept "
        "name, through the point with the largest current. With no sweep, each bath's current is written out "
        "with its estimated error."
    ),
    "cycle": "Variances, currents and the power over one period of the limit cycle.",
    "ensemble": (
        "The steady current over the ensemble: its mean, standard error and geometric mean along each swept "
        "name, or with no sweep its distribution."
    ),
    "fig1": "The model of Fig. 2: the modes, their bond, and the coupling of each bath to each mode.",
    "fig2": (
        "The energy of the system, of its two sites and of its two normal modes, from a displaced "
        "ground state to the steady state."
    ),
    "fig3": (
        "Real and imaginary parts of the half-sided spectrum of the steady position correlations, by "
        "DIF, for a weak bond (black) and a strong one (red)."
    ),
    "fig4": (
        "The steady current out of the left bath against the temperature of the right one. Curves are"
        " the EOM and crosses are DIF."
    ),
    "fig5": (
        "The differences between the three methods' currents across Fig. 4, over the largest current "
        "of each curve."
    ),
    "lifetimes": "The time in which the energy of each vibration falls by the factor e, against frequency.",
    "molecule": "The atoms, coloured by their local temperature, with the net flow of heat along each bond.",
    "eigenchannels": "The transmission from the first bath to the others, and its eigenchannels.",
    "interface_transmission": (
        "The transmission of the interface for one cell of the plane, averaged over the wave vectors in the "
        "plane, beside that of each half as a perfect crystal. The grey band is the error of the average."
    ),
    "interface_conductance": (
        "The conductance per area against temperature. The diffuse-mismatch model lets every phonon forget "
        "where it came from. The radiation limit is the most that elastic scattering can carry."
    ),
    "interface_sweep": (
        "The linear conductance per area, with its error. Each panel varies one swept name, through the "
        "point with the largest conductance."
    ),
    "negativity": (
        "The logarithmic negativity of pairs of modes, drawn with its sign. Above zero a pair is entangled."
    ),
    "conductance": "The conductance from a bath to all others, when all are near one temperature.",
    "cumulants": (
        "The first three cumulants of the heat that leaves a bath, over time, as that time grows long. "
        "With no sweep, the uncertainty ratio is shown too, beside its bound."
    ),
    "equilibrium": "Steady variances, and the energy and heat capacity of the system without counter-terms.",
    "spectral_current": "Where in frequency the heat flows, at the point with the largest current.",
    "output_spectrum": (
        "The quanta that leave each loss channel, per unit time and per dω/2π. The vacuum has 0, and "
        "frequencies are counted from that of the rotating frame."
    ),
    "populations": "The populations of each mode's most occupied levels against time.",
    "protocol": (
        "The controls, the energies, the heat that each bath has given up and the work done, against time. "
        "Vertical lines mark the ends of the strokes."
    ),
    "strokes": "The heat from each bath, the work on the system and the work of switching, in each stroke.",
    "period": (
        "The controls, the system's energy without counter-terms, the currents and the power over one period "
        "of the limit cycle. The work of a sudden change is no part of the power that is drawn."
    ),
    "loop": (
        "The limit cycle as the system's energy, without counter-terms, against the frequency that changes "
        "most, or else against the first control. Dotted lines bridge sudden or very brief strokes."
    ),
    "spectra": (
        "The spectrum of the steady position correlations, the susceptibility, and the transmission "
        "between baths."
    ),
    "temperature_profile": (
        "The local temperature of each mode. Diamonds mark the baths' temperatures, on the modes that they "
        "touch."
    ),
    "transient": (
        "Energies, mean positions or interaction energies, currents and the energy that each bath "
        "has given up, against time. A structure shows the vibrations and the atoms that change most."
    ),
    "wigner": (
        "The Wigner function of each mode at four times, in the quadratures of its isolated "
        "oscillator. Blue is negative."
    ),
}
