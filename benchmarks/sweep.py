"""A wider sweep than the tests', with a picture of each point to look at.

python benchmarks/sweep.py SEED POINTS_FOR_EACH_MODEL PICTURE.png
"""

import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import common  # noqa: F401 (one thread)

# isort: split
import matplotlib.pyplot as plt

import rfdiagmc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import sweep


def draw(ax, real, green):
    real, green = (x.isel(k=0, row=0, column=0, missing_dims="ignore") for x in (real, green))
    absorption, band = -real.sigma.imag, real.sigma_uncertainty
    ax.plot(real.omega, absorption)
    ax.fill_between(real.omega, absorption - band, absorption + band, alpha=0.3)
    twin = ax.twinx()
    twin.semilogy(green.omega, green.spectral_averaged.real, "k", linewidth=0.7)
    twin.set(xlim=(-14, 18), ylim=(1e-4, 1e2), yticks=[])


def main(seed, each, picture):
    warnings.simplefilter("ignore", rfdiagmc.AccuracyWarning)
    figure, axes = plt.subplots(
        len(sweep.MODELS), each, figsize=(4 * each, 15), layout="constrained"
    )
    for ax, point in zip(axes.flat, sweep.points(seed, each), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            result = rfdiagmc.run(point.run_file(), folder, workers=0, quiet=True)
            try:
                real, green = sweep.check(point, result.estimate())
            except AssertionError as error:
                verdict = "FAILS " + traceback.extract_tb(error.__traceback__)[-1].line
            else:
                verdict = f"{float(real.reliable.mean()):.0%} reliable"
                draw(ax, real, green)
        ax.set_title(f"{point}\n{verdict[:40]}", fontsize=9)
        print(point, verdict, flush=True)
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
