"""The shipped run files, and the command that copies them."""

import shlex
import tomllib
from argparse import Namespace
from difflib import get_close_matches
from pathlib import Path

from rfdiagmc.errors import InputError

_TEMPLATE = "template"


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel has them inside the package, and a checkout beside its source root.
    folder = next(
        p for p in (package / "workflows", package.parents[1] / "workflows") if p.is_dir()
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def init(options: Namespace) -> None:
    workflows, name, path = shipped(), options.workflow or _TEMPLATE, options.path
    if options.list:
        for key, source in workflows.items():
            print(f"{key:20}{source.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    if name.endswith(".toml") and path is None:
        name, path = _TEMPLATE, Path(name)
    if name not in workflows:
        hint = "".join(f"did you mean {close}? " for close in get_close_matches(name, workflows, 1))
        raise InputError(f"there is no workflow {name!r}; {hint}`rfdiagmc init --list` names them")
    path = path or Path("run.toml" if name == _TEMPLATE else f"{name}.toml")

    source = workflows[name]
    model = tomllib.loads(source.read_text("utf-8"))["model"]
    inputs = [model[key] for key in ("wannier90", "fcidump") if key in model]
    copies = {path: source} | {path.parent / file: source.parent / file for file in inputs}
    for target in copies:
        if target.exists():
            raise InputError(f"{target} exists already and is left as it is")
    for target, original in copies.items():
        try:
            target.write_bytes(original.read_bytes())
        except OSError as error:
            raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    print(f"Wrote {', '.join(map(str, copies))}. Next: rfdiagmc run {shlex.quote(str(path))}")
