"""The commands and their flags."""

from argparse import ArgumentParser
from pathlib import Path
from typing import NoReturn

from rfdiagmc.errors import InputError
from rfdiagmc.version import __version__

_PLOTS = ("summary", "orders", "resummed", "spectrum", "response", "zone", "convergence")
_QUANTITIES = (
    "self-energy",
    "resummed",
    "green",
    "density",
    "estimate",
    "estimate-green",
    *("spin", "charge", "pair", "current", "conductivity", "thermodynamics"),
    *("dos", "occupation", "quasiparticle", "fermi-surface", "mass", "ionisation", "bath"),
)


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parser() -> ArgumentParser:
    top = _Parser(
        prog="rfdiagmc",
        description="Real-frequency diagrammatic Monte Carlo.",
        epilog="Exit codes: 0 success, 1 the run failed, 2 bad input, "
        "3 a DMFT loop has not converged, 130 interrupted.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"rfdiagmc {__version__}")
    top.set_defaults(quiet=False)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        # An abbreviated flag would stop working when a later release adds a similar one.
        one = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name != "init":
            one.add_argument("--quiet", action="store_true", help="show no progress")
        return one

    init = command("init", "write a commented run file, or a shipped workflow")
    init.add_argument("workflow", nargs="?", help="the name of a workflow; left out, the template")
    init.add_argument("path", nargs="?", type=Path, help="default: run.toml, or WORKFLOW.toml")
    init.add_argument("--list", action="store_true", help="list the workflows")

    run = command("run", "compute what a run file asks for and its store lacks")
    run.add_argument("run_file", type=Path, metavar="RUN.toml")
    run.add_argument("--store", type=Path, help="default: RUN.zarr in the working directory")
    run.add_argument("--dry-run", action="store_true", help="only estimate what it takes")

    status = command("status", "show the progress, the present errors and the time left")
    status.add_argument("store", type=Path)

    verify = command("verify", "compute a few chunks of each part again, with the NumPy executor")
    verify.add_argument("store", type=Path)
    verify.add_argument("--chunks", type=int, default=3, metavar="N", help="a part; default: 3")

    plot = command("plot", "draw a store")
    plot.add_argument("--kind", choices=_PLOTS, default="summary")
    export = command(
        "export", "write netCDF (.nc), a table (.csv, .dat), or for TRIQS (.h5) or DCore (.npz)"
    )
    export.add_argument("--quantity", choices=_QUANTITIES, default="self-energy")
    export.add_argument("--matsubara", type=int, metavar="N", help="in place of the real axis")
    export.add_argument(
        "--unfold", action="store_true", help="a zone run's whole grid; for TRIQS, a MeshBrZone"
    )
    export.add_argument("--spin-blocks", action="store_true", help="for TRIQS, a BlockGf over spin")
    for analysis, suffix in ((plot, "png"), (export, "nc")):
        analysis.add_argument("store", type=Path)
        analysis.add_argument("-o", "--output", type=Path, help=f"default: STORE.{suffix}")
        analysis.add_argument("--U", type=float, nargs="+", help="default: that of [analysis]")
        analysis.add_argument("--eta", type=float, help="default: that of [analysis]")
        analysis.add_argument("--window", type=float, help="a time; in place of eta")
        analysis.add_argument("--resolution", type=float, help="with eta 0; default: likewise")
        analysis.add_argument(
            "--k",
            nargs="+",
            metavar="K",
            help="k, or q of a response: names, or components as in 1,2/3 or [-1,0]",
        )
        analysis.add_argument("--order", type=int, help="use the series up to this order")
        analysis.add_argument(
            "--delta-mu", type=float, metavar="X", help="use this stored δμ alone"
        )

    scan = command("scan", "run a run file at several temperatures, fillings or U")
    scan.add_argument("run_file", type=Path, metavar="RUN.toml")
    values = scan.add_mutually_exclusive_group(required=True)
    values.add_argument("--temperature", type=float, nargs="+", metavar="T")
    values.add_argument("--filling", type=float, nargs="+", metavar="N")
    values.add_argument("--U", type=float, nargs="+", help="for an impurity or DMFT")
    scan.add_argument("--folder", type=Path, help="for its stores; default: RUN.scan")

    merge = command("merge", "join stores of the same physics")
    merge.add_argument("stores", type=Path, nargs="+", metavar="STORE")
    merge.add_argument("--into", type=Path, required=True, metavar="STORE")

    figure = command("figure", "run and draw a figure of the paper, or a study")
    figure.add_argument("name", nargs="?", help="a figure's name, or all; left out, list them")
    figure.add_argument("--folder", type=Path, default=Path("runs"), help="default: runs")

    for computing in (run, scan, figure):
        where = computing.add_mutually_exclusive_group()
        where.add_argument("--workers", type=int, metavar="N", help="local workers; 0 for none")
        where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")

    topologies = command("topologies", "list the diagrams of an order, or draw one")
    topologies.add_argument("order", type=int)
    topologies.add_argument("--draw", type=int, metavar="INDEX")
    topologies.add_argument("-o", "--output", type=Path, help="default: topology-ORDER-INDEX.png")
    return top
