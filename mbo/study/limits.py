"""Limits far above real use. Past them a study is refused at once, before it can exhaust a machine."""

EXTREME = 1e30  # The size of any number. Products of several such numbers still fit in a double.
MODES = 4_000  # The modes of a full matrix, and of any system in the stages other than Landauer's.
SPARSE_MODES = 100_000  # The modes of a chain, a lattice or a network.
SWEPT_MODES = 20_000_000  # The modes summed over the lengths that a sweep gives a chain or a lattice.
PERIODS = 10_000  # The periods of a crystal that lie between its two halves.
BATHS = 200
NAME_LENGTH = 100  # The characters in the name of a bath or of a group.
HARMONICS = 16  # The highest harmonic of a drive.
DRIVEN_MODES = 64  # The modes of a driven system.
STROKES = 100  # The strokes of a protocol.
SWEPT_NAMES = 12
SWEEP_POINTS = 20_000_000  # The points of a whole sweep.
GRID_POINTS = 2_000_000  # The values of one swept name, or of the times or the frequencies.
RESULT_BYTES = 50_000_000_000  # The size of the results.
POINT_BYTES = 8_000_000_000  # The memory for solving one point.
STUDY_BYTES = 1_000_000  # The size of a study file, or of a table of cases.
STUDY_VALUES = 1_000_000  # The values in a study file, with its aliases written out.
NESTING = 20  # The depth of the lists and mappings in a study.
DATA_BYTES = 200_000_000  # The size of a data file.
DATA_VALUES = 4_096**2  # The numbers in a data file.
TABLE_ROWS = 100_000  # The rows of a tabulated spectrum.
FREQUENCY_RATIO = 1e9  # The ratio between a frequency of a bath and one of the system.
HIGHEST_UNIT_POWER = 12  # The power of a unit in an expression. Its factor could overflow at a higher one.
DENSITY_MODES = 3  # The modes of a system whose density matrix is computed.
FOCK_STATES = 4_096  # The basis states of a ket or a density matrix.


def size_in_words(count: float) -> str:
    """Return a number of bytes as text, such as "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
