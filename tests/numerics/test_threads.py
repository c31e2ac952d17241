import os

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rfdiagmc import InputError
from rfdiagmc.numerics.threads import one_blas_thread
from rfdiagmc.results import estimate
from runs import hubbard


def threads():
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


pytestmark = pytest.mark.skipif(not threads(), reason="this BLAS has no control of its threads")


def test_the_tests_have_their_limit():
    assert max(threads()) <= int(os.environ["OPENBLAS_NUM_THREADS"])


def test_the_estimate_has_one_thread_and_gives_the_others_back(run, monkeypatch):
    def stage(*_):
        raise InputError(f"with {threads()}")

    monkeypatch.setattr(estimate, "self_energy", stage)
    answer = run(hubbard([2, 1], 2, method="full")).estimate(0.1)
    with threadpool_limits(2, "blas"):
        with pytest.raises(InputError, match=r"with \{1\}"):
            answer.self_energy(matsubara=1)
        assert threads() == {2}


def test_the_last_to_leave_lifts_the_limit():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}
