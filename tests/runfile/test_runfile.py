import codecs
import re
import tomllib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfdiagmc import InputError
from rfdiagmc.execution.effort import prepared
from rfdiagmc.execution.launcher import intended
from rfdiagmc.runfile.reader import read_run
from runs import ROOT, hubbard

TEXT = (ROOT / "workflows" / "template.toml").read_text() + "# à la Šimkovic\n"


def meaning(spec):
    return spec.identity, spec.k, spec.delta_mu, spec.effort, spec.analysis, spec.seeds


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.upper().encode(),
        TEXT.title().encode(),
    ],
    ids=["bom", "utf16", "unmarked utf16", "code page", "crlf", "upper case", "title case"],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "run.toml").write_bytes(content)
    assert meaning(read_run(tmp_path / "run.toml")) == meaning(read_run(tomllib.loads(TEXT)))


ONE_BAND = {"t": None, "t_prime": None}
ATOM = ONE_BAND | {"size": None}


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("model", {"temperature": None, "temprature": 1}, "did you mean temperature?"),
        ("model", {"temperature": None, "beta": 8}, "temperature = 1/β"),
        ("model", {"temperature": None}, "model.temperature is missing"),
        ("model", {"T": 0.1}, "temperature's key is `temperature`"),
        ("model", {"temperature": None, "t": None, "T": 0.1}, "T would be read as the hopping"),
        ("model", {"U": 4}, "it belongs in [analysis]"),
        ("model", {"temperature": 0}, "temperature must be positive"),
        ("model", {"t": float("nan")}, "model.t must be finite"),
        ("model", {"t": "0,25"}, "model.t must be a number"),
        ("model", {"t": True}, "model.t must be a number"),
        ("model", {"mu_tilde": None, "mu": 0}, "hartree series takes model.mu_tilde"),
        ("model", {"size": [4.5, 4]}, "size must be a whole number"),
        ("model", {"size": [10**5, 10**5]}, "the limit"),
        ("model", {"fcidump": "x"}, "exclude each other"),
        ("model", ONE_BAND | {"wannier90": "missing_hr.dat"}, "cannot be read"),
        ("model", ONE_BAND | {"band": np.zeros((4, 3))}, "is not the grid"),
        ("model", ONE_BAND | {"hoppings": [{"R": [0, 0], "amplitude": "1j"}]}, "not Hermitian"),
        ("model", ONE_BAND | {"hoppings": [{"R": [1], "amplitude": 1}]}, "needs 2 components"),
        ("model", ONE_BAND | {"hoppings": [{"R": [1, 0], "amplitude": 1}] * 2}, "repeats"),
        ("model", ATOM | {"hamiltonian": [[0, 1], [2, 0]]}, "element [0, 1] is off by 1"),
        ("model", ATOM | {"hamiltonian": [[0, 1], [1]]}, "rows of one length"),
        ("model", ATOM | {"hamiltonian": np.eye(2)}, "needed for several orbitals"),
        ("model", ATOM | {"hamiltonian": np.eye(300)}, "300 orbitals"),
        ("model", ATOM | {"hamiltonian": [[0]], "interaction": [[[["1j"]]]]}, "not Hermitian"),
        ("series", {"max_order": 30}, "from 1 to 8"),
        ("series", {"kind": "bold"}, '"hartree" or "bare"'),
        ("series", {"delta_mu": []}, "from 1 to 1000 entries"),
        ("series", {"delta_mu": [0.1, 0.1]}, "twice"),
        ("series", {"delta_mu": {"start": 0, "stop": 1, "step": 1e-12}}, "the limit is 1000"),
        ("series", {"delta_mu": {"start": 1, "stop": 0, "step": 0.1}}, "below start"),
        ("series", {"diagrams": [{"order": 3, "index": 2}]}, "indices 0 to 1"),
        ("sampling", {"k": [[0.3, 1]]}, "nearest allowed k is [0.3125, 1]"),
        ("sampling", {"k": [[0, 1, 0]]}, "needs 2 components"),
        ("sampling", {"k": {"path": ["G", "K"]}}, "'K' is none of"),
        ("sampling", {"energy_step": 1e-9}, "energy_step must be at least"),
        ("sampling", {"samples": [100]}, "needs 3 entries"),
        ("sampling", {"samples": 0}, "samples must be a whole number"),
        ("sampling", {"samples": 9, "target_error": 1}, "exclude each other"),
        ("sampling", {"seeds": 10**9}, "seeds must be a whole number"),
        ("sampling", {"seeds": 10**5, "per_topology": "no"}, "true or"),
        ("sampling", {"seeds": 10**5, "delta_mu_per_task": 1, "k": {"path": ["G", "M"]}}, "tasks"),
        ("sampling", {"method": "full"}, "terms at order 4"),
        ("analysis", {"eta": -1}, "zero or positive"),
        ("cluster", {"kind": "slurm", "queue": "a; touch b"}, "cluster.queue must be a name"),
        ("cluster", {"kind": "slurm", "directives": ["-x\ntouch b"]}, "one line of text"),
        ("samplin", {}, "did you mean sampling?"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(run, tmp_path, section, change, message):
    config = hubbard([32, 32], 4)
    config[section] = config.get(section, {}) | change
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=re.escape(message)) as error:
            run(config, tmp_path / "run.zarr")
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert "\n" not in str(error.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("t = 0.25", "t = 0,25").encode(), r"line 6.*t = 0,25"),
        (b"", r"\[model\] is missing"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * (5 << 20), "larger than the limit"),
        (b"\x89PNG\0\0\0\r" + bytes(range(1, 255)), "not a text file"),
        (b'[model]\nfcidump = "\xe9"\ntemperature = 1\nmu = 0\n[series]\n[sampling]', "code page"),
    ],
    ids=range(6),
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "run.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_run(tmp_path / "run.toml")


@given(st.integers(-50, 50), st.integers(0, 60), st.integers(1, 30))
def test_a_range_includes_its_stop_and_has_clean_values(start, count, step):
    bounds = {"start": start / 100, "stop": (start + count * step) / 100, "step": step / 100}
    expected = tuple((start + i * step) / 100 for i in range(count + 1))
    assert read_run(hubbard([2, 2], 2, delta_mu=bounds)).delta_mu == expected


VALUES = st.recursive(
    st.floats() | st.integers() | st.text(max_size=3) | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("path"), inner),
    max_leaves=4,
)


@pytest.mark.parametrize(
    ("section", "key"),
    [(name, key) for name, table in tomllib.loads(TEXT).items() for key in table],
)
@given(value=VALUES)
def test_any_value_is_read_or_refused(section, key, value):
    config = tomllib.loads(TEXT)
    config[section][key] = value
    try:
        assert read_run(config).max_order >= 1
    except InputError as error:
        assert "\n" not in str(error)


def test_a_dict_is_recorded_as_a_run_file():
    spec = read_run(hubbard([4, 4], 3, delta_mu=np.array([0.1, 0.2]), k={"path": ["G", "M"]}))
    assert meaning(read_run(tomllib.loads(spec.text))) == meaning(spec)


@pytest.mark.parametrize("path", sorted((ROOT / "workflows").glob("*.toml")), ids=lambda p: p.stem)
def test_every_workflow_makes_a_modest_plan(path, tmp_path):
    store = tmp_path / "none.zarr"
    assert 0 < intended(prepared(read_run(path), store), store).tasks < 5000
