"""The memory that is available, read from a system made up in a folder."""

import pytest

from bstc_sklearn._numerics import memory

GB = 10**9
VERSION_2 = {
    "proc/self/cgroup": "0::/pod/job",
    "cgroup/pod/job/memory.max": "max",
    "cgroup/pod/job/memory.current": GB,
    "cgroup/pod/memory.max": 4 * GB,
    "cgroup/pod/memory.current": 3 * GB,
    "cgroup/pod/memory.stat": f"anon {2 * GB}\ninactive_file {GB}",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu:/elsewhere\n4:memory:/seen/from/the/host",
    "cgroup/memory/memory.limit_in_bytes": 5 * GB,
    "cgroup/memory/memory.usage_in_bytes": 2 * GB,
}


@pytest.fixture
def system(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")

    def make(files, address_space):
        limits = {resource.RLIMIT_AS: (address_space,), resource.RLIMIT_DATA: (-1,)}
        monkeypatch.setattr(resource, "getrlimit", limits.get)
        monkeypatch.setattr(resource, "RLIM_INFINITY", -1)
        for name, text in {"proc/meminfo": "MemAvailable:  8000000 kB", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


@pytest.mark.parametrize(
    ("files", "address_space", "expected"),
    [
        ({}, -1, 8_192_000_000),
        (VERSION_2, -1, 2 * GB),
        (VERSION_1, -1, 3 * GB),
        ({"proc/self/status": "Name:\tpython\nVmSize:\t1000000 kB"}, 3 * GB, 1_976_000_000),
    ],
)
def test_the_tightest_limit_counts(system, files, address_space, expected):
    system(files, address_space)
    assert memory.available_memory() == expected


def test_a_refusal_states_the_need_and_the_limit(system):
    system(VERSION_2, -1)
    memory.check_memory(2 * GB, "This", "Ask for less.")
    with pytest.raises(ValueError, match=r"This would need 2\.5 GB .* 2\.0 GB .*Ask for less\."):
        memory.check_memory(5 * GB // 2, "This", "Ask for less.")
    with pytest.raises(ValueError, match="would need"):
        memory.check_memory(10**400, "This", "Ask for less.")
