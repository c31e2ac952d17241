"""What a release has promised. Lines may be added to public_surface.txt, and never changed."""

import inspect
from pathlib import Path

import rfdiagmc
from rfdiagmc.cli.parser import parser
from rfdiagmc.cli.workflows import shipped
from rfdiagmc.plots.paper import FIGURES
from rfdiagmc.plots.studies import COMPARISONS, STUDIES
from rfdiagmc.runfile import dmft_reader, impurity_reader
from rfdiagmc.runfile.reader import SECTIONS


def described(name, thing):
    yield name
    if inspect.isfunction(thing):
        for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
            place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
            yield f"{name}({place}: {parameter.replace(annotation=parameter.empty)})"
    elif inspect.ismodule(thing):
        for member in thing.__all__:
            yield from described(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        for member in {*vars(thing), *getattr(thing, "__annotations__", ())}:
            if not member.startswith("_") or member == "__call__":
                yield from described(f"{name}.{member}", vars(thing).get(member))


def surface():
    yield from described("rfdiagmc", rfdiagmc)
    yield from (f"[{section}] {key}" for section, keys in SECTIONS.items() for key in keys)
    for kind, reader in (("impurity", impurity_reader), ("dmft", dmft_reader)):
        yield from (f"{kind} [{x}] {key}" for x, keys in reader.SECTIONS.items() for key in keys)
    yield from NOW_OPTIONAL
    yield from (f"workflow {name}" for name in shipped())
    yield from (f"figure {name}" for name in (*FIGURES, *STUDIES, *COMPARISONS))
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                for choice in action.choices or [""]:
                    yield f"$ rfdiagmc {name} {flag} {choice}".strip()


# Released as required; a call that gives them still works.
NOW_OPTIONAL = ["rfdiagmc.Result.quasiparticle(keyword: eta)"]


def test_the_surface_is_the_pinned_one():
    pinned = (Path(__file__).parent / "public_surface.txt").read_text("utf-8").splitlines()
    assert sorted(set(surface())) == pinned
    assert {line.replace(")", "=None)") for line in NOW_OPTIONAL} <= set(pinned)
