import math

import pytest

from tests.internals import limits

TREES = {
    "version 2": (
        "0::/job/step/task",
        "1 1 0:1 / {} rw shared:4 - cgroup2 cgroup2 rw",
        {"memory.max": "max", "memory.current": "100", "memory.stat": "inactive_file 30"},
        {"memory.max": "1000"},
    ),
    "version 1, in a container": (
        "3:pids:/\n2:memory,cpu:/host/job/step/task",
        "1 1 0:1 /host {} rw - cgroup cgroup rw,memory,cpu",
        {
            "memory.limit_in_bytes": "5000",
            "memory.usage_in_bytes": "100",
            "memory.stat": "total_inactive_file 30",
        },
        {"memory.limit_in_bytes": "1000"},
    ),
}


@pytest.mark.parametrize("limited", ["", "job", "job/step/task"])
@pytest.mark.parametrize("tree", TREES)
def test_the_tightest_group_counts(tmp_path, monkeypatch, tree, limited):
    groups, mount, loose, tight = TREES[tree]
    monkeypatch.setattr(limits, "PROCESS", tmp_path)
    assert limits.memory_left() == math.inf
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(mount.format(tmp_path / "tree"))
    for group in ("", "job", "job/step", "job/step/task"):
        (tmp_path / "tree" / group).mkdir()
        for name, text in (loose | tight if group == limited else loose).items():
            (tmp_path / "tree" / group / name).write_text(text + "\n")
    assert limits.available_bytes() == 930
