"""The warnings that the studies with stored values must give."""

# For each study in tests/reference and tests/special_cases, the causes of its warnings and the stages that
# give them. Only the stages that its stored values check are listed. Any other warning fails the test.
WARNINGS = {
    "bound-state": {"undamped": ["eom"]},
    "dark-mode": {"undamped": ["eom", "dif"]},
    "diatomic": {"structure": ["landauer", "comparison"], "undamped": ["comparison"]},
    "driven-white": {"diverging": ["comparison"]},
    "fixed-atoms": {"structure": ["response"]},
    "fractions": {"structure": ["landauer"]},
    "free-ends": {"diverging": ["eom", "dif", "fourier"]},
    "frozen-atoms": {"structure": ["landauer"]},
    "ladder-leads": {"diverging": ["eom", "dif"]},
    "lead-heat-capacity": {"diverging": ["fourier"]},
    "linear-molecule": {"diverging": ["comparison"]},
    "plane": {"diverging": ["eom", "comparison"]},
    "plane-damped": {"diverging": ["eom", "comparison"]},
    "quartic": {"approximate": ["model", "eom", "dif", "landauer", "fourier"]},
    "quartic-well": {"approximate": ["model"]},
    "rubin-defect": {"diverging": ["eom", "dif"], "undamped": ["eom", "dif"]},
    "slow-diffusion": {"diverging": ["eom"]},
    "super-ohmic": {"diverging": ["eom", "dif"], "undamped": ["eom", "dif"]},
    "table-ripple": {"ripple": ["landauer", "eom", "dif"]},
    "thin-lead": {"structure": ["landauer"]},
}


def expected_warnings(study, stage):
    """Return the causes of the warnings that a stage must give for the study at this path."""
    return [cause for cause, stages in WARNINGS.get(study.stem, {}).items() if stage in stages]
