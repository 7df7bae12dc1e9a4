"""The cores and memory that this process may use: its own machine's, or Slurm's grant."""

import math
import os
import re
import shutil
import socket
import subprocess
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hpcevo.errors import HpcevoError, InputError


@dataclass(frozen=True)
class Node:
    name: str
    cores: int
    memory: int | None = None  # bytes; None where nobody set a limit
    remote: bool = False  # reached through srun, not as a child of this process


def planned_nodes(slurm: bool, workers: int | None) -> list[Node]:
    """The nodes to work on, filled in order up to `workers` cores."""
    nodes = _granted_nodes() if slurm else [Node(socket.gethostname(), local_cores())]
    room = workers or sum(node.cores for node in nodes)
    planned = []
    for node in sorted(nodes, key=lambda node: node.remote):
        if cores := min(node.cores, room):
            planned.append(replace(node, cores=cores))
            room -= cores
    return planned


def local_cores() -> int:
    """The cores left to this process by its affinity, its cgroup's quota and Slurm."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = expand_counts(os.getenv("SLURM_CPUS_ON_NODE", ""))
    return min([cores or 1, *cgroup_quotas(), *granted])


def cgroup_quotas(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> list[int]:
    """Each CPU quota that applies to this process, rounded up to whole cores."""
    group = Path()
    with suppress(OSError):
        if found := re.search(r"^0::/(.*)$", membership.read_text(), re.MULTILINE):
            group = Path(found[1])
    sources = [[root / folder / "cpu.max"] for folder in (group, *group.parents)]
    sources.append([root / "cpu/cpu.cfs_quota_us", root / "cpu/cpu.cfs_period_us"])  # version 1
    quotas = []
    for files in sources:
        with suppress(OSError, ValueError):  # absent, or "max"
            quota, period = (int(word) for file in files for word in file.read_text().split())
            if quota > 0:
                quotas.append(math.ceil(quota / period))
    return quotas


def in_allocation() -> bool:
    needed = ("SLURM_JOB_ID", "SLURM_JOB_NODELIST", "SLURM_JOB_CPUS_PER_NODE")
    return all(os.environ.get(name) for name in needed)


def expand_counts(counts: str) -> list[int]:
    """Slurm's "4(x2),8" as [4, 4, 8]."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    return [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]


def scontrol(*arguments: str) -> str:
    try:
        done = subprocess.run(["scontrol", *arguments], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HpcevoError(
            f"Slurm's scontrol cannot be run ({error}). Put it on PATH, or use cluster=local."
        ) from error
    if done.returncode:
        cause = (done.stderr or done.stdout).strip()
        raise HpcevoError(f"`scontrol {' '.join(arguments)}` failed: {cause}")
    return done.stdout


def _granted_nodes() -> list[Node]:
    if not in_allocation():
        raise InputError(
            "cluster=slurm needs a Slurm allocation. Start it with sbatch or salloc, "
            "or use cluster=local."
        )
    counts = expand_counts(os.environ["SLURM_JOB_CPUS_PER_NODE"])
    hostlist = os.environ["SLURM_JOB_NODELIST"]
    names = scontrol("show", "hostnames", hostlist).split() if len(counts) > 1 else [hostlist]
    return [_granted_node(name, cores) for name, cores in zip(names, counts, strict=True)]


def _granted_node(name: str, cores: int) -> Node:
    per_node, per_core = (int(os.getenv(f"SLURM_MEM_PER_{unit}") or 0) for unit in ("NODE", "CPU"))
    memory = (per_node or per_core * cores) * 2**20 or None
    if name != os.environ.get("SLURMD_NODENAME"):  # salloc's shell may be on no node of the job
        return Node(name, cores, memory, remote=True)
    if not shutil.which("srun"):  # as in a container
        return Node(name, min(cores, local_cores()), memory)
    # A task of srun may be bound to fewer cores than the job has on this node.
    bound = "SLURM_STEP_ID" in os.environ and local_cores() < cores
    return Node(name, cores, memory, remote=bound)
