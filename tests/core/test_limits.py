import math
import os
import resource

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from dpdtool.core.host import parallel
from dpdtool.core.host.limits import available_memory, container_cores

MIB = 2**20


def control_groups(folder, own, files):
    for name, text in {"own": own, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return folder, folder / "own"


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu,cpuacct:/box", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "25000"}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_limit_of_a_container_is_found(tmp_path, own, files, cores):
    assert container_cores(*control_groups(tmp_path, own, files)) == cores


@pytest.mark.parametrize(
    ("own", "files", "limit"),
    [
        ("0::/", {"memory.max": "max"}, math.inf),
        ("0::/", {"memory.max": 64 * MIB}, 64 * MIB),
        ("0::/job/a step", {"job/memory.max": 96 * MIB, "job/a step/memory.max": 32 * MIB}, 32 * MIB),
        ("0::/job/step", {"job/memory.max": 96 * MIB, "job/step/memory.max": "max"}, 96 * MIB),
        ("0::/job", {"other/memory.max": MIB}, math.inf),
        ("4:memory:/seen/from/outside", {"memory/memory.limit_in_bytes": 64 * MIB}, 64 * MIB),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, math.inf),
        (
            "4:memory:/job/step\n3:cpu,cpuacct:/other\n0::/",
            {"memory/job/memory.limit_in_bytes": 48 * MIB, "memory/other/memory.limit_in_bytes": MIB},
            48 * MIB,
        ),
        ("", {}, math.inf),
    ],
)
def test_the_memory_is_the_least_that_any_group_allows(tmp_path, monkeypatch, own, files, limit):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert available_memory(*control_groups(tmp_path, own, files)) == min(limit, machine)


def test_a_limit_on_the_address_space_counts(tmp_path, monkeypatch):
    limits = {resource.RLIMIT_AS: 80 * MIB}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    assert available_memory(*control_groups(tmp_path, "0::/", {"memory.max": 96 * MIB})) == 80 * MIB


@pytest.mark.parametrize(
    ("value", "cores"), [("3", 3), ("1,1", 1), (" 4 , 2", 4), ("2\n", 2), ("99,1", 8), ("", 8), ("many", 8)]
)
def test_the_first_entry_of_omp_num_threads_counts(monkeypatch, value, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)
    monkeypatch.setattr(parallel, "container_cores", lambda: math.inf)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert parallel.available_cores() == cores


def test_linear_algebra_keeps_to_one_thread_beside_ours():
    """An old threadpoolctl doesn't find NumPy's OpenBLAS, and leaves it alone."""
    if "openblas" not in np.show_config("dicts")["Build Dependencies"]["blas"]["name"]:
        pytest.skip("this NumPy has another BLAS")
    (pools,) = parallel.map_in_order(lambda _: threadpool_info(), [0], threads=1)
    assert {pool["num_threads"] for pool in pools if pool["internal_api"] == "openblas"} == {1}
