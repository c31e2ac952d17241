"""A rough model of what a task costs. It uses no clock, so a plan follows from its run file."""

from rfdiagmc.store.manifest import Cells, Chunk, Family, Manifest, Part

# Core-nanoseconds per sample with the compiled executor, by the number of internal vertices.
_NANOSECONDS = (35, 55, 80, 130, 260, 600, 1700)
_THINNED = 0.5  # the share of the cost that thinning leaves
_PER_TOPOLOGY = 1e-4


def sample_seconds(family: Family, taylor: int, shifts: int, general: bool) -> float:
    """The cost of one sample with Taylor coefficients up to `taylor`, at so many δμ values."""
    observable = family.observable
    terminals = 1 if observable.closed else 2
    kernel = _NANOSECONDS[observable.vertices(family.total_order, general) - terminals]
    kernel *= (taylor + observable.derivatives(general)) ** 1.5 * terminals / 2
    kernel *= len(observable.beta_factors)
    vertices = (family.order + 1) * (100 + 20 * family.channels) if general else 0
    kernel *= max(1, shifts / 3) * (1 + family.channels / 16 * general)
    kernel *= _THINNED if family.scheme.thinning else 1
    return 1e-9 * family.copies * (kernel + vertices)


def sampling_seconds(family: Family, cells: Cells, general: bool) -> float:
    each = sample_seconds(family, cells.taylor.stop, len(cells.delta_mu), general)
    return len(cells.sites) * len(family.block(cells.block)) * family.samples * each


def task_seconds(family: Family, cells: Cells, general: bool) -> float:
    setting_up = len(cells.sites) * len(family.block(cells.block)) * _PER_TOPOLOGY
    return setting_up + sampling_seconds(family, cells, general)


def chunk_seconds(manifest: Manifest, part: Part, chunk: Chunk) -> float:
    return task_seconds(manifest.families[part.family], part.cells(chunk), manifest.general)
