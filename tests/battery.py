"""Cases with exact answers, on which the estimate is judged.

Its constants were chosen on the `tuning` half. The other half was only ever used to report.
"""

from typing import NamedTuple

import numpy as np

from runs import ROOT

RING = dict(np.load(ROOT / "data" / "ring9.npz"))
BANDS = {
    "ring": RING["band"],
    "five": [-0.7, -0.15, 0.55, 0.3, -0.35],
    "six": [-0.8, -0.3, 0.4, 0.75, 0.1, -0.45],
    "ladder": [[-0.7, -0.15], [0.0, 0.5], [0.1, 0.65]],
    "square": [[-0.7, -0.3], [-0.3, 1.3]],
    "even six": [-0.7, -0.35, 0.35, 0.7, 0.35, -0.35],
    "even ladder": [[-0.8, 0.8], [0.25, -0.25], [0.45, -0.45]],
    "even four": [-0.6, -0.15, 0.6, 0.15],
    "even square": [[-1.0, 0.0], [0.0, 1.0]],
}


class Case(NamedTuple):
    group: str
    tuning: bool
    band: str
    temperature: float
    filling: float
    U: tuple[float, ...]


USUAL = (0.4, 0.7, 1.0)
CASES = [
    *(
        Case("ring", index in (0, 3), "ring", *point, tuple(RING["U"].tolist()))
        for index, point in enumerate(RING["points"].tolist())
    ),
    Case("clusters", True, "five", 0.2, 0.5, USUAL),
    Case("clusters", True, "ladder", 0.15, 1.2, USUAL),
    Case("clusters", True, "square", 0.5, 0.8, USUAL),
    Case("clusters", True, "six", 0.08, 0.8, USUAL),
    Case("clusters", False, "six", 0.3, 1.4, USUAL),
    Case("clusters", False, "ladder", 0.1, 0.6, USUAL),
    Case("clusters", False, "five", 0.4, 1.1, USUAL),
    Case("clusters", False, "square", 0.15, 0.4, USUAL),
    Case("half filling", True, "even six", 0.25, 1.0, USUAL),
    Case("half filling", True, "five", 0.15, 1.0, USUAL),
    Case("half filling", False, "even square", 0.3, 1.0, USUAL),
    Case("half filling", False, "even six", 0.125, 1.0, USUAL),
    Case("half filling", False, "ladder", 0.2, 1.0, USUAL),
    Case("half filling", False, "even ladder", 0.18, 1.0, USUAL),
    Case("half filling", False, "even four", 0.1, 1.0, USUAL),
    Case("attractive", True, "six", 0.25, 0.7, (-0.4, -0.7, -1.0)),
    Case("attractive", True, "ladder", 0.125, 0.5, (-0.4, -0.7, -1.0)),
    Case("attractive", False, "five", 0.15, 0.8, (-0.4, -0.7, -1.0)),
    Case("attractive", False, "ladder", 0.3, 1.3, (-0.4, -0.7, -1.0)),
    Case("far too large", True, "five", 0.2, 0.8, (2.0, 3.0, 6.0)),
    Case("far too large", True, "even six", 0.5, 1.0, (2.0, 3.0, 6.0)),
    Case("far too large", False, "six", 0.125, 0.9, (2.0, 3.0, 6.0)),
    Case("far too large", False, "ladder", 0.4, 0.5, (2.0, 3.0, 6.0)),
]
