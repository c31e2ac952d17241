"""The largest problems that are accepted; docs/reference/run-file.md lists them."""

from math import ceil, floor, log10

ORDER = 8  # a zero pattern of the 2^(N−2) subsets must fit 64 bits
GENERAL_ORDER = 6
IMPURITY_ORDER = 12
IMPURITY_TIME = 25  # in units of 1/E, the scale of its excitations
IMPURITY_COLDNESS = 5000  # E/T
ESTIMATE_TIME = 200  # in units of 1/E, up to which a local Σ or G is given in time
ITERATIONS, FINEST_TOLERANCE = 500, 1e-6  # of a DMFT loop
MATSUBARA_ORDER = 10
LINES_BYTES = 1 << 27  # of the determinants on a lattice
BOX_SITES = 1 << 18  # that their lines reach
BATH_LEVELS = 1000
GIVEN_ORDER = 20  # of terms that are given as arrays
RESPONSE_ORDER = THERMODYNAMICS_ORDER = ORDER - 2
ORBITALS = 24  # on which the interaction acts
BANDS = 256  # all orbitals
SITES = 1 << 22
MATRIX_ELEMENTS = 1 << 24  # sites × orbitals²
LEVELS = 100_000  # steps of the energy grid across the band
AMPLITUDE_BYTES = 1 << 27  # of one order, δμ, momentum and seed
FULL_SUM_TERMS = 10**13
SAMPLES = 1 << 40
SEEDS = 100_000
DELTA_MU_VALUES = 1000
MOMENTA = ZONE_POINTS = 4096
INTERPOLATED_MOMENTA = 1 << 20
ALONG_PATH = 200  # momenta, in a zone run
SCAN_VALUES = 200
FREQUENCIES = 100_000
SPECTRUM_ROWS = 50_000  # of a bath or a density of states
SPECTRA_POINTS = 1 << 22  # values of U × frequencies
RESULT_VALUES = 1 << 26  # of one variable; a dataset takes about 100 bytes for each
TASKS = 2_000_000
EMPTIEST = 1e-6  # the least filling, and the least that it lies below a full band
WORKERS = 1024
MAGNITUDE = 1e12  # of any energy, and of 1/temperature and 1/energy_step
RUN_FILE_BYTES = 1 << 22


def rounded_up(value: float, digits: int = 1) -> float:
    """To so many significant digits, for a value that a message offers."""
    unit = 10.0 ** (floor(log10(value)) + 1 - digits)
    return float(f"{ceil(value / unit - 1e-9) * unit:.{digits}g}")
