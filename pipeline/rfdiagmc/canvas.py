"""Axes and colours, for pictures of results and of diagrams alike."""

from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#999999", "#E69F00", "#56B4E9", "#009E73", "#D55E00", "#0072B2", "#CC79A7", "#000000")


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(4.6, 3.4), layout="constrained")[1]
    ax.tick_params(direction="in", top=True, right=True)
    return ax


def as_typed(*texts: str) -> dict[str, Any]:
    """Properties that draw users' text as it is: never as a formula, and in fonts that have it."""
    families = list(rcParams["font.family"])
    lacking = _lacking(font_manager.findfont(font_manager.FontProperties()), "".join(texts))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda x: x.name) if lacking else ():
        # Matplotlib's last resort has a box for every character.
        usable = lacking and not font.name.startswith("Last Resort")
        if usable and (left := _lacking(font.fname, lacking)) != lacking:
            families, lacking = [*families, font.name], left
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def _lacking(font_file: str, text: str) -> str:
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it
        return text
    return "".join(x for x in text if not x.isspace() and not font.get_char_index(ord(x)))
