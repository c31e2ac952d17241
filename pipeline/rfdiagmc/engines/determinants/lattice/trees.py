"""The shapes of trees, each with its share of all N^(N−2) labelled ones."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from math import factorial, prod

import numpy as np

from rfdiagmc.numerics.jackknife import Array

Tree = tuple["Tree", ...]  # the subtrees of its root, in a fixed order


@cache
def shapes(vertices: int) -> tuple[Array, Array]:
    """parents[shape, vertex], where each parent comes before its child; and the shares."""
    trees = _rooted(vertices)
    labellings = np.array([factorial(vertices) // _symmetries(x) for x in trees])
    return np.array([[0, *_parents(x, 0)] for x in trees]), labellings / labellings.sum()


@cache
def _rooted(vertices: int) -> list[Tree]:
    return sorted({y for x in _rooted(vertices - 1) for y in _grown(x)}) if vertices > 1 else [()]


def _grown(tree: Tree) -> Iterator[Tree]:
    """With one more leaf, anywhere."""
    yield tuple(sorted((*tree, ())))
    for place, branch in enumerate(tree):
        for larger in _grown(branch):
            yield tuple(sorted((*tree[:place], larger, *tree[place + 1 :])))


def _symmetries(tree: Tree) -> int:
    return prod(factorial(n) * _symmetries(x) ** n for x, n in Counter(tree).items())


def _parents(tree: Tree, root: int) -> list[int]:
    parents: list[int] = []
    for branch in tree:
        parents += [root, *_parents(branch, root + 1 + len(parents))]
    return parents
