"""Limits far above real use. Past them a study is refused at once, before it can exhaust a machine."""

EXTREME = 1e30  # of any number
MODES = 4_000  # of a full matrix, and for every stage but Landauer's
SPARSE_MODES = 100_000  # of a chain, a lattice or a network
SWEPT_MODES = 20_000_000  # summed over the lengths that a sweep gives a chain or a lattice
BATHS = 200
HARMONICS = 16  # of a drive
DRIVEN_MODES = 64
SWEPT_NAMES = 12
SWEEP_POINTS = 20_000_000
GRID_POINTS = 2_000_000
RESULT_BYTES = 50_000_000_000
POINT_BYTES = 8_000_000_000
STUDY_BYTES = 1_000_000
STUDY_VALUES = 1_000_000
NESTING = 20
DATA_BYTES = 200_000_000
DATA_VALUES = 4_096**2
TABLE_ROWS = 100_000
FREQUENCY_RATIO = 1e9  # between a bath and the system
DENSITY_MODES = 3
FOCK_STATES = 4_096


def size_in_words(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
