"""The memory limits of control groups, on copies of the files that Linux shows."""

import psutil
import pytest

from isacsim.common import memory
from isacsim.common.memory import GIB, cgroup_limits

UNLIMITED_IN_V1 = 9223372036854771712
JOB = "system.slice/slurmstepd.scope/job_7"
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"

# The files of each system. The least limit on the process is 4 GiB, and any lower one is another group's.
SYSTEMS = {
    "a SLURM job on v2": {
        "proc/self/cgroup": f"0::/{JOB}/step_0/user/task_0\n",
        f"{V2}/system.slice/memory.max": 16 * GIB,
        f"{V2}/{JOB}/memory.max": 4 * GIB,
        f"{V2}/{JOB}/step_0/memory.max": "max",
        f"{V2}/{JOB}/step_0/user/memory.max": 8 * GIB,
        f"{V2}/{JOB}/step_1/memory.max": GIB,
    },
    "a SLURM job on v1": {
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:hugetlb,memory:/slurm/job:7/step_0\n0::/other\n",
        f"{V1}/memory.limit_in_bytes": UNLIMITED_IN_V1,
        f"{V1}/slurm/job:7/memory.limit_in_bytes": 4 * GIB,
        f"{V1}/slurm/job:7/step_0/memory.limit_in_bytes": UNLIMITED_IN_V1,
        f"{V1}/other/memory.limit_in_bytes": GIB,
    },
    "a container with its own namespace": {"proc/self/cgroup": "0::/\n", f"{V2}/memory.max": 4 * GIB},
    "a group inside a container that sees its own part": {
        "proc/self/cgroup": "4:memory:/docker/abc/job\n",
        "proc/self/mountinfo": f"30 25 0:27 /docker/abc /{V1} ro,nosuid master:11 - cgroup cgroup rw,memory\n",
        f"{V1}/memory.limit_in_bytes": 8 * GIB,
        f"{V1}/job/memory.limit_in_bytes": 4 * GIB,
    },
    "an unusual mount": {
        "proc/self/cgroup": "0::/job\n",
        "proc/self/mountinfo": "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 25 0:27 / /cgroup rw - cgroup2 none rw\n",
        "cgroup/job/memory.max": 4 * GIB,
    },
    "a group outside the namespace": {
        "proc/self/cgroup": "0::/../other\n",
        f"{V2}/memory.max": 4 * GIB,
        "sys/fs/other/memory.max": GIB,
    },
    "no /proc": {f"{V1}/memory.limit_in_bytes": 4 * GIB},
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_least_limit_over_the_ancestors(system, tmp_path):
    for name, content in SYSTEMS[system].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert min(cgroup_limits(tmp_path)) == 4 * GIB


def test_a_system_without_control_groups_has_no_limits(tmp_path):
    assert list(cgroup_limits(tmp_path)) == []


@pytest.mark.parametrize("limits", [[], [UNLIMITED_IN_V1], [2**29, 2**28]])
def test_work_may_take_half_of_the_least(limits, monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda root: limits)
    expected = 2**27 if 2**28 in limits else psutil.virtual_memory().total // 2
    assert memory.memory_limit_bytes.__wrapped__() == expected
