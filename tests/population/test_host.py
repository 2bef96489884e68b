"""The CPU kernels inside someone else's program."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    command = [sys.executable, "-m", "tests.population.host_program", folder]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, timeout=900)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def losses(seen):
    assert seen["one thread"]["losses"] == pytest.approx(seen["torch"], rel=1e-4)
    return seen["one thread"]["losses"]


def test_processes_compile_into_one_cache_at_once_and_a_later_one_compiles_nothing(seen, losses):
    assert [each["losses"] for each in seen["caches"]["together"]] == [losses] * 2
    assert any(each["compiled"] for each in seen["caches"]["together"])
    assert seen["caches"]["second"] == {"losses": losses, "compiled": False}
    assert seen["caches"]["files"] == [".kernel"]


@pytest.mark.parametrize("state", ["read-only", "damaged"])
def test_an_unusable_cache_costs_only_a_compilation(seen, losses, state):
    assert seen["caches"][state] == {"losses": losses, "compiled": True}


def test_a_damaged_cache_is_mended(seen, losses):
    assert seen["caches"]["after damage"] == {"losses": losses, "compiled": False}


@pytest.mark.parametrize(("setting", "threads"), [("one thread", 1), ("one cpu", 1), ("two threads", 2)])
def test_kernels_keep_to_torchs_thread_count_and_the_jobs_cpus(seen, losses, setting, threads):
    threads = min(threads, len(os.sched_getaffinity(0)))
    assert seen[setting] == {"losses": losses, "threads": threads, "settings kept": True}


@pytest.mark.parametrize(
    ("place", "calls"),
    [
        ("beside torch", 5),
        ("python threads", 40),
        ("forked", 2),
        ("forked before use", 1),
        ("workers", 4),
        ("afterwards", 5),
    ],
)
def test_kernels_give_the_same_bits_among_threads_forks_and_workers(seen, losses, place, calls):
    assert seen[place] == [losses] * calls


def test_ctrl_c_ends_a_call_that_would_take_hours(seen):
    assert [seconds < 60 for seconds in seen["interrupted"]] == [True, True]
