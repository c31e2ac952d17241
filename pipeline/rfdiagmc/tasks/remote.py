"""What Dask calls on a worker.

Every version keeps these two functions, which take only built-in types, so that a worker of
another version can be told apart before anything of ours is unpickled.
"""

import hashlib
import pickle
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rfdiagmc import notices
from rfdiagmc.errors import RunError
from rfdiagmc.version import __version__

MODEL_KEY = "model-"  # begins the key of the task that holds what all others share


@cache
def code_signature() -> str:
    """The version, and a digest of the source that tells two builds of one version apart."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:8]})"


def check_worker(signature: str, executor: str) -> None:
    if signature != code_signature():
        raise RunError(
            f"a worker is refused: it has rfdiagmc version {code_signature()}, "
            f"and the launcher has version {signature}"
        )
    if not find_spec(executor):
        raise RunError(
            f"a worker is refused: it lacks {executor}; install the extra `fast` there, "
            "or set RFDIAGMC_EXECUTOR=numpy for the launcher"
        )


def run_task(signature: str, executor: str, setting: bytes, task: bytes) -> Any:
    check_worker(signature, executor)
    return pickle.loads(setting).compute(pickle.loads(task)), notices.collect()
