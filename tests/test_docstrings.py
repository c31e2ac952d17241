"""Everything public describes its arguments, and has an example that runs."""

import contextlib
import doctest
import inspect
import re
from functools import cached_property

import matplotlib.pyplot as plt
import pytest

import rfdiagmc

pytestmark = pytest.mark.xdist_group("docstrings")


def public(name, thing):
    yield name, thing
    if inspect.ismodule(thing):
        members = {x: getattr(thing, x) for x in thing.__all__ if x != "__version__"}
    elif inspect.isclass(thing):
        members = {
            x: y
            for x, y in vars(thing).items()
            if (x[0] != "_" or x == "__call__")
            and (inspect.isfunction(y) or isinstance(y, property | cached_property))
        }
    else:
        members = {}
    for member, value in members.items():
        yield from public(f"{name}.{member}", value)


PUBLIC = dict(public("rfdiagmc", rfdiagmc))
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
# The examples from whose names the others go on.
SHARED = ["rfdiagmc", "rfdiagmc.scan", "rfdiagmc.solve", "rfdiagmc.Estimate.ionisation"]


def section(thing, title):
    text = inspect.getdoc(thing)
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def run_example(name, names):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    plt.close("all")
    assert outcome.attempted and not outcome.failed, "".join(report) or "there is no example"
    return test.globs


@pytest.fixture(scope="module")
def shared_names(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("examples")), pytest.MonkeyPatch.context() as env:
        env.setenv("RFDIAGMC_EXECUTOR", "numpy")  # these runs are shorter than compiling
        names = {}
        for name in SHARED:
            names = run_example(name, names)
        yield names


def test_everything_public_has_a_docstring():
    assert not [name for name, thing in PUBLIC.items() if not thing.__doc__]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_and_the_result_are_described(name):
    function = PUBLIC[name]
    entries = re.findall(r"^(\w.*)\n +\S", section(function, "Parameters"), re.MULTILINE)
    described = [x for entry in entries for x in entry.split(", ")]
    assert sorted(described) == sorted(set(inspect.signature(function).parameters) - {"self"})
    assert section(function, "Returns") or name.startswith("rfdiagmc.plots.")  # said with `ax`


def subject(name):
    """An estimate keeps only its latest resummation, so those that share one run in a row."""
    return [word in name for word in ("momentum", "susceptibility", "conductivity")]


@pytest.mark.parametrize("name", sorted((x for x in FUNCTIONS if x not in SHARED), key=subject))
def test_the_example_runs(name, shared_names):
    run_example(name, shared_names)
