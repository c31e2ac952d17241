"""Draws a topology."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from rfdiagmc.canvas import COLOURS, axes

_SPIN_COLOURS = (COLOURS[5], COLOURS[4])


def draw_graph(
    lines: Sequence[tuple[int, int]], spins: Sequence[int], opened: bool, ax: Axes | None
) -> Axes:
    """Vertices on a circle, with `in` on the left; spin up is blue and spin down orange."""
    ax = axes(ax)
    inner = list(range(2, 1 + max(map(max, lines))))
    upper, lower = inner[: (len(inner) + 1) // 2], inner[(len(inner) + 1) // 2 :]
    position = {0: -1 + 0j, 1: 1 + 0j}
    for row, side in ((upper, 1), (lower, -1)):
        for place, vertex in enumerate(row, 1):
            position[vertex] = -np.exp(-1j * side * np.pi * place / (len(row) + 1))

    drawn: Counter[tuple[int, int]] = Counter()
    for spin, (start, end) in zip(spins, lines, strict=True):
        a, b, colour = position[start], position[end], _SPIN_COLOURS[spin]
        if start == end:
            ax.add_patch(Circle((1.2 * a.real, 1.2 * a.imag), 0.2, fill=False, color=colour))
            continue
        # Each line bends to its own left, and a parallel one bends further.
        _arrow(ax, a, b, 0.12 + 0.3 * drawn[start, end], colour)
        drawn[start, end] += 1
    if opened:
        _arrow(ax, -1.6, -1, 0, COLOURS[0])
        _arrow(ax, 1, 1.6, 0, COLOURS[0])
    for vertex, point in position.items():
        ax.plot(point.real, point.imag, "o", color="black", markersize=13)
        ax.text(
            point.real, point.imag, str(vertex), color="white", ha="center", va="center_baseline"
        )
    ax.set(aspect="equal", xlim=(-1.7, 1.7), ylim=(-1.3, 1.3))
    ax.set_axis_off()
    return ax


def _arrow(ax: Axes, a: complex, b: complex, bend: float, colour: str) -> None:
    t = np.linspace(0, 1, 41)
    points = a + (b - a) * (t + 2j * bend * t * (1 - t))
    ax.plot(points.real, points.imag, color=colour)
    tail, head = ((point.real, point.imag) for point in points[[22, 24]])
    ax.annotate(
        "", head, tail, arrowprops={"arrowstyle": "-|>", "color": colour, "mutation_scale": 14}
    )
