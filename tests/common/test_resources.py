"""Small containers on a mocked host of 64 cores and 256 GB."""

import os
from types import SimpleNamespace

import pytest

from pcgflow.common import resources

GB = 10**9
NO_LIMIT_V1 = 9223372036854771712
CONTAINERS = {
    "no cgroups": (None, {}, 64, 256),
    "no limits": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 256),
    "a container": (
        "0::/",
        {
            "cpu.max": "150000 100000",
            "memory.max": 8 * GB,
            "memory.current": 7 * GB,
            "memory.stat": f"anon {GB}\nactive_file {2 * GB}\ninactive_file {4 * GB}",
        },
        2,
        7,
    ),
    "a job, limited above its own cgroup": (
        "0::/jobs/7/step",
        {"jobs/cpu.max": "400000 100000", "jobs/7/cpu.max": "800000 100000", "jobs/7/memory.max": 4 * GB},
        4,
        4,
    ),
    "version 1, which mounts the container's cgroup as the top": (
        "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n2:cpuset:/\n0::/",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 50_000,
            "cpu,cpuacct/cpu.cfs_period_us": 100_000,
            "memory/memory.limit_in_bytes": 4 * GB,
            "memory/memory.usage_in_bytes": 3 * GB,
            "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
        },
        1,
        3,
    ),
    "version 1 without limits": (
        "4:memory:/\n3:cpu:/",
        {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000, "memory/memory.limit_in_bytes": NO_LIMIT_V1},
        64,
        256,
    ),
}


@pytest.mark.parametrize(("membership", "files", "cores", "gigabytes"), CONTAINERS.values(), ids=CONTAINERS)
def test_the_cgroups_limits_count(tmp_path, monkeypatch, membership, files, cores, gigabytes):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: SimpleNamespace(available=256 * GB))
    monkeypatch.setattr(resources, "CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    for name, content in (files | ({"membership": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (resources.cores(), resources.free_memory()) == (cores, gigabytes * GB)
    assert resources.room_for(2 * GB) == min(cores, gigabytes // 2)
    assert resources.room_for(1000 * GB) == 1
