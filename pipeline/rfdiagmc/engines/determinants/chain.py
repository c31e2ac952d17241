"""Draws points on the circle of imaginary time, within a step.

Cold, vertices huddle, and a gap g between two groups costs about 1/g². Points that are drawn one
by one would almost never form a second group, and their noise would have a heavy tail. So they are
drawn as a chain, gap by gap with that density, and the gap that closes the circle is what remains.
Any gap could have been that one. Each is given the share g²/Σg² of the configuration, so that a
long gap is seldom one that was drawn.
"""

from collections.abc import Sequence

from rfdiagmc.engines.determinants.kernel.programme import Lanes, Value

_REACH = 1.3  # in units of 1/energy: the gap beyond which the density falls


def chain(
    lanes: Lanes, numbers: Sequence[Value], beta: Value, reach: Value
) -> tuple[list[Value], Value]:
    """The ascending times after the first, which is 0, and the weight of the chain.

    Summed over the rotations that put each point first, it integrates over ordered times.
    """
    scale = 1.0 / (1 / _REACH / reach + (1 + len(numbers)) / beta)
    left, times, squares, weight = beta, [], 0.0, 1.0
    for number in numbers:
        most = left / (scale + left)
        x = number * most
        stretch = 1.0 / (1.0 - x)
        gap = lanes.minimum(scale * x * stretch, left)
        weight, squares = weight * most * scale * stretch * stretch, squares + gap * gap
        left = left - gap
        times.append(beta - left)
    return times, weight * left * left / (squares + left * left)
