"""Every constant of the estimate that was tuned, and not derived.

`benchmarks/calibrate.py` fits them on one half of the exact battery, and reports their coverage on
the other. Times are in units of 1/E, with E the typical energy of two particles and a hole.
"""

from dataclasses import dataclass

from rfdiagmc.resummation.remainder import Remainder


@dataclass(frozen=True)
class LongSeries:
    """For an impurity. `benchmarks/calibrate_impurity.py` fits the factors on its own battery."""

    shared_times: tuple[float, ...] = (0.35, 0.7, 1.4)  # over which a Padé denominator is fitted
    spread: float = 1.0  # a factor on the scatter of the Padé table
    drift: float = 0.5  # and one on what the last two orders changed
    number: float = 2.5  # a further one for a number, whose table has no neighbours to steady it
    error_memory: float = 0.6  # the time over which an error keeps its phase
    dressing: float = 0.5  # the factor on U with which the reference's lines are dressed
    smoothest: float = 3.0  # of the priors between which the data choose; see `prior_smoothness`
    doubt_of_evidence: float = 1.0  # by which their log-likelihoods are divided
    posterior: float = 1.7  # from the fit's standard deviation to nine points in ten
    strongest: float = 3.5  # |U| over E
    # In DMFT. `benchmarks/dmft.py reach` finds Σ covered at 2.54, and no longer at 2.77.
    strongest_lattice: float = 2.4
    strongest_feedback: float = 0.8  # through the bath; there it is at most 0.55 within that reach
    shortest: float = 2.0  # the time that must be known


@dataclass(frozen=True)
class Calibration:
    long_series: LongSeries = LongSeries()

    # The remainder of a series
    function: Remainder = Remainder(((0.85, 0.5), (1.8, 1.5)), (1.3, 1.5, 0.5, 0.15))
    number: Remainder = Remainder(((1.5, 0.5), (3.0, 2.0), (0.7, 2.5)), (0.5, 0.2, 0.1, 0.0))
    # Its first term is the gap, a share of which relaxation and correlation may hide by cancelling.
    ionisation: Remainder = Remainder(((1.2, 0.0), (0.4, 0.0)), (0.0, 0.03, 0.0))
    # Added to c(n) where the top term is absent: the one before was partly fitted away.
    absent_top_term: float = 0.3
    # Factors where tails add up in step: expanded Hartree terms, or the chains of bubbles of
    # several orbitals before a series has shown them; and those chains once it has.
    tails_in_step: float = 2.5
    chains_shown: float = 1.5
    general_ratio: float = 0.55  # of successive terms of a number, with several orbitals
    chain_ratio: float = 0.6  # Π holds chains too, so its terms fall no faster than this times UΠ
    energy_share: float = 0.5  # the kinetic and the interaction energy err in opposite directions
    geometric_tail: float = 1.5  # a factor on an ionisation energy's
    slowest_tail: float = 0.7  # the largest ratio that is taken for such a tail
    sibling_share: float = 1 / 3  # of one gap edge's term, below which the other's is an accident

    # The exponent
    exponent_orders: int = 2
    exponent_reach: float = 2.5  # the neighbouring times over which it is fitted
    exponent_onset: float = 0.8  # the time below which it stops falling
    faded_power: float = 0.01  # where |Σ₂|² is below this share, it says little about the rest

    # The early times of a lattice
    shortest_window: float = 4.0  # so much always counts as known
    usual_window: float = 6.0  # within which the δμ of a scan and the terms' sizes are compared
    longest_window: float = 32.0
    last_known_error: float = 2.0  # as a share of the function
    next_term: float = 0.5  # its typical size, as a share of the remainder that is stated
    error_memory: float = 2.0  # the time over which an error stays the same multiple of a term
    short_series: float = 1.4  # a factor on the remainder below fourth order
    unseen_damping: float = 2.0  # of what dressing the lines does, in a series too short to show it
    response_recurrence: float = 0.6  # when a finite lattice brings a bubble back, against Σ₂

    # The causal fit
    dressing: float = 0.4  # the factor on U with which the reference's lines are dressed
    prior_amplitude: float = 1.0  # of the logarithm of the spectrum, per ratio of successive terms
    lone_order: float = 2.0  # a factor on that, where only the lowest order is known
    prior_peaks: float = 2.0  # or else for Σ away from ω = 0, where higher orders sharpen its peaks
    prior_dip: float = 0.5  # the half width of that region around ω = 0, in units of E
    prior_floor: float = 0.02
    prior_length: float = 1.5  # in units of E
    prior_low_energy: float = 0.35  # the lengths that each factor e in frequency adds
    prior_features: float = 0.6  # and each factor e by which the reference changes
    prior_smoothness: float = 2.0  # the power of 1/(1 + λ²/3) in its spectrum

    # The determinants' long series on a lattice; `benchmarks/calibrate_matsubara.py` fits these
    long_sigma: float = 1.5  # in place of `LongSeries.number`, for Σ(iω_n)
    long_remainder: tuple[float, ...] = (1.0, 1.0, 0.5, 0.25)  # of a plain sum, from its top terms
    long_floor: float = 0.15  # the share of that which approximants are never believed to remove
    # Their values as data for the causal fit; `benchmarks/calibrate_fit.py --matsubara` fits these
    unseen_growth: float = 2.0  # the time in which the next order grows to its usual size
    short_growth: float = 0.2  # in its place below fourth order, for Matsubara answers alone
    frequency_memory: float = 0.8  # the change of ln ω_n over which an error stays alike
    rough_share: float = 0.5  # of a variance, which is not alike between neighbours

    # Other errors on a lattice
    # Higher orders have more lines that feel the grid, and longer correlations that feel the size.
    more_lines: float = 2.0
    finer_detail: float = 4.0  # each order has one more derivative of a rounded spectrum
    error_range: float = 2.0  # in lattice vectors: an error of Σ varies no faster than such a wave
    most_enhanced: float = 10.0  # beyond this a moment is the model's own, and not the field's
    beyond_boltzmann: float = 1.25  # that equation is itself only the limit of weak coupling

    # Where the estimate gives up
    wildest_ratio: float = 1.25  # of successive terms
    growing_terms: int = 3  # a series grows at its end if a top term outgrows so many before it
    growth_confidence: float = 0.99  # that noise has not made it so
    negligible_term: float = 1e-3  # of the largest: below this a term's growth does no harm
    vanishing_share: float = 0.1  # of its like, below which a term or an element counts as zero
    strongest_field: float = 0.85  # √Σ₂(t = 0) over E
    vaguest_sigma: float = 0.5  # the uncertainty over the function's height
    vaguest_value: float = 0.5  # that of a rate, a weight, Σ(iω_n) or G(iω_n), over itself
    round_off: float = 1e-6  # of a function's height: a negative absorption that means nothing
    ringing: float = 0.12  # a window's kernel dips below zero by this share of its height
    vaguest_response: float = 0.3
    vaguest_ionisation: float = 0.25  # the uncertainty over the gap
    least_level_weight: float = 0.7  # Z of a molecular level that is one
    doubtful_zone: float = 0.1  # the share of the zone where Σ may be unreliable in a sum over it


CALIBRATION = Calibration()
