"""No state of the cache of machine code, and no fault of the compiled kernel, gives a wrong number.

Each test runs a copy of the package, with a home of its own, in real processes.
"""

import compileall
import os
import resource
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rfdiagmc
from rfdiagmc.runfile.document import as_text
from runs import hubbard
from warm_python import served

pytestmark = pytest.mark.xdist_group("compiled code")

ONE, THREE = [0.0], [0.0, 0.1, 0.2]


def config(delta_mu):
    return hubbard([8, 8], 2, delta_mu=delta_mu, samples=500, seeds=2)


class Installation:
    def __init__(self, folder, python):
        self.python = python
        self.folder, self.package = folder, folder / "site" / "rfdiagmc"
        self._runs = 0

    def start(self, delta_mu, file_limit=None, workers=0, **variables):
        self._runs += 1
        run_file = self.folder / f"{self._runs}.toml"
        run_file.write_text(as_text(config(delta_mu)))
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("XDG", "RFDIAGMC"))}
        places = {"HOME": str(self.folder / "home"), "PYTHONPATH": str(self.package.parent)}
        # These tests compile again and again, and compute next to nothing.
        places["NUMBA_OPT"] = "0"
        limit = (file_limit or resource.RLIM_INFINITY, resource.RLIM_INFINITY)
        process = subprocess.Popen(
            [
                self.python,
                "-c",
                f"import rfdiagmc; rfdiagmc.run({run_file.name!r}, workers={workers})",
            ],
            cwd=self.folder,
            env=inherited | places | variables,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        return process, run_file.with_suffix(".zarr"), delta_mu

    def cache_files(self):
        found = [*self.folder.rglob("*.code"), *self.folder.rglob("*.nbc")]
        return sorted(found, key=lambda file: file.stat().st_size)

    def edit(self, name, old, new):
        source = self.package / name
        assert old in source.read_text()
        source.write_text(source.read_text().replace(old, new))


@pytest.fixture(scope="module")
def right(run):
    """Waits for a run, compares its numbers with the NumPy executor's, and gives its output."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RFDIAGMC_EXECUTOR", "numpy")
        expected = run(config(THREE)).self_energy(matsubara=1).sigma

    def right(started):
        process, store, delta_mu = started
        output = process.communicate(timeout=300)[0]
        assert process.returncode == 0, output
        found = rfdiagmc.open_result(store).self_energy(matsubara=1).sigma
        xr.testing.assert_allclose(found, expected.sel(delta_mu=delta_mu), rtol=1e-11)
        return output

    return right


@pytest.fixture(scope="module")
def python():
    """Each process still imports the package and Numba itself."""
    yield from served("import xarray, zarr, scipy.interpolate, scipy.ndimage, scipy.optimize")


@pytest.fixture(scope="module")
def used_once(tmp_path_factory, right, python):
    installation = Installation(tmp_path_factory.mktemp("used"), python)
    shutil.copytree(Path(rfdiagmc.__file__).parent, installation.package)
    compileall.compile_dir(installation.package, quiet=1)
    right(installation.start(ONE))
    return installation


@pytest.fixture
def installed(used_once, tmp_path):
    """An installation whose cache holds the code for one δμ."""
    shutil.copytree(used_once.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("1.*"))
    return Installation(tmp_path / "copy", used_once.python)


def stamps(files):
    return {file: file.stat().st_mtime_ns for file in files}


def test_a_second_run_compiles_nothing(installed, right):
    before = stamps(installed.cache_files())
    assert "check" not in right(installed.start(ONE))
    assert stamps(installed.cache_files()) == before != {}


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    from rfdiagmc.engines import code_cache

    notices, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setenv(code_cache.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(code_cache, "notify", notices.append)
    code_cache.save("old", b"code")
    before = list(tmp_path.iterdir())
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        code_cache.save("new", bytes(2000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be cached (File too large)" in notices[0]
    assert list(tmp_path.iterdir()) == before
    assert (code_cache.load("old"), code_cache.load("new")) == (b"code", None)


@pytest.mark.slow
def test_a_failed_write_after_an_upgrade(installed, right):
    limit = installed.cache_files()[-1].stat().st_size * 3 // 4
    installed.edit(
        "engines/closed_form/kernel/compiled_executor.py",
        "import numpy as np",
        "import numpy as np  # new",
    )
    limited = installed.start(THREE, file_limit=limit)
    limited[0].wait(300)
    assert "check" not in right(installed.start(THREE))
    assert right(limited).count("Compiled code cannot be cached (File too large)") == 1
    assert not list(installed.folder.rglob("*.partial"))


# Makes two processes rename their cache files in step, and take turns to be the last.
IN_STEP = """
import itertools, os, pathlib, time
replace, turns, me = os.replace, itertools.count(), os.environ.get("RACER")

def meet(mine, theirs):
    pathlib.Path(mine).touch()
    deadline = time.monotonic() + 60
    while not os.path.exists(theirs) and time.monotonic() < deadline:
        time.sleep(0.01)

def in_step(draft, target):
    if me is None or not str(target).endswith((".code", ".nbi", ".nbc")):
        return replace(draft, target)
    turn, other = next(turns), 1 - int(me)
    meet(f"ready{me}.{turn}", f"{'done' if turn % 2 == other else 'ready'}{other}.{turn}")
    replace(draft, target)
    meet(f"done{me}.{turn}", f"done{other}.{turn}")

os.replace = in_step
"""


def test_two_first_runs_at_once(installed, right):
    *small, interpreter = installed.cache_files()
    for file in [*small[:3], interpreter, *installed.folder.rglob("*.nbi")]:
        file.unlink()
    (installed.package.parent / "sitecustomize.py").write_text(IN_STEP)
    for started in [installed.start(ONE, RACER="0"), installed.start(THREE, RACER="1")]:
        assert "check" not in right(started)
    assert (installed.folder / "done1.3").exists()
    for delta_mu in (ONE, THREE):
        assert "check" not in right(installed.start(delta_mu))


def test_files_that_are_corrupt_cut_or_swapped(installed, right):
    files = installed.cache_files()
    contents = [file.read_bytes() for file in files]
    files[0].write_bytes(contents[0][:1000])
    files[1].write_bytes(contents[1][:3000] + bytes(64) + contents[1][3064:])
    files[-1].write_bytes(contents[-2])
    files[-2].write_bytes(contents[-1])
    assert "check" not in right(installed.start(ONE))


@pytest.mark.slow
def test_another_processor_does_not_share_code(installed, right):
    before = stamps(installed.cache_files())
    assert "check" not in right(installed.start(ONE, NUMBA_CPU_NAME="generic"))
    assert len(installed.cache_files()) == 2 * len(before)
    assert stamps(before) == before


@pytest.mark.parametrize(
    ("name", "old", "new", "problem"),
    [
        pytest.param(
            "engines/closed_form/kernel/simd.py",
            "builder.fmul(",
            "builder.fadd(",
            "amplitudes",
            marks=pytest.mark.slow,
        ),
        # This one is wrong for degenerate samples only.
        (
            "engines/closed_form/kernel/compiled_sorting.py",
            "bit if total == 0",
            "bit if total == 99",
            "amplitudes",
        ),
        (
            "engines/closed_form/sampling/compiled_loops.py",
            "routing[line, 0] * ext",
            "0 * ext",
            "momenta",
        ),
    ],
)
def test_a_wrong_kernel_is_caught(installed, right, name, old, new, problem):
    installed.edit(name, old, new)
    output = right(installed.start(ONE))
    assert output.count(f"failed its check (the {problem} differ), so the NumPy executor") == 1


def test_a_function_compiles_without_a_folder_for_its_code(tmp_path, monkeypatch):
    from rfdiagmc.engines import code_cache
    from rfdiagmc.engines.closed_form.kernel import compiler

    notices = []
    (tmp_path / "file").touch()
    monkeypatch.setenv(code_cache.FOLDER_VARIABLE, str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(code_cache, "notify", notices.append)
    assert compiler.compiled(lambda x: x + 1)(2) == 3
    assert "cannot be cached (Not a directory)" in notices[0]


@pytest.mark.slow
def test_nowhere_to_write(installed, right):
    """Files stand where the folders should be, which stops the superuser too."""
    for folder in [installed.folder / "home", *installed.package.rglob("__pycache__")]:
        shutil.rmtree(folder, ignore_errors=True)
        folder.touch()
    assert right(installed.start(ONE, workers=2)).count("Compiled code cannot be cached") == 1


@pytest.mark.parametrize(
    ("module", "code", "message"),
    [
        ("numba", "raise OSError('no libLLVM')", "cannot be imported (OSError: no libLLVM)"),
        ("sitecustomize", "import sys; sys.modules['numba'] = None", "is not installed"),
    ],
)
def test_without_numba(installed, right, module, code, message):
    (installed.package.parent / f"{module}.py").write_text(code)
    line = f"Executor: numpy. Numba {message}; the extra `fast` is several times quicker"
    assert line in right(installed.start(ONE)).splitlines()


def test_no_run_needs_a_variant_that_was_not_checked(run):
    """Numba would compile one for each new type of argument."""
    from rfdiagmc.engines.closed_form.kernel import compiled_executor, compiled_sorting
    from rfdiagmc.engines.closed_form.sampling import compiled_loops, compiled_vertices

    finite = {"hamiltonian": np.diag([0.0, 0.3]), "kanamori": {"U": 1}, "temperature": 1, "mu": 0}
    run(hubbard([3, 2], 4, kind="bare", samples=1100, seeds=2))
    run(hubbard([1, 1], 3, method="full"))
    run(
        {
            "model": finite,
            "series": {"max_order": 3},
            "sampling": {"energy_step": 0.1, "samples": 9},
        }
    )
    modules = (compiled_sorting, compiled_loops, compiled_vertices)
    functions = [function for module in modules for function in vars(module).values()]
    functions.append(compiled_executor._interpreter(1))
    assert {len(f.signatures) for f in functions if hasattr(f, "py_func")} == {1}
