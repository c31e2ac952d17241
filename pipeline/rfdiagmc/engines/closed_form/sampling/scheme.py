"""How a family of diagrams is sampled. A store keeps it, so that a run resumes as it began."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """The defaults are release 1.0.0's sampler."""

    version: int = 1  # 2 has a faster random generator, and draws general models its own way
    merged: bool = False  # equal diagrams are sampled as one, with the samples of all
    # The arguments of `thinning.Thinning`; empty if every sample is kept.
    thinning: tuple[int, ...] = ()
