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

_DISPLAY = re.compile(r"SLURM_(TIME_FORMAT|JSON|YAML)$|SQUEUE_")


@dataclass(frozen=True)
class Node:
    name: str
    cores: int
    memory: int | None = None  # bytes; None where nobody set a limit
    remote: bool = False  # reached through srun, not as a child of this process
    part: int | None = None  # of a heterogeneous job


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
    needed = ("JOB_ID", "JOB_NODELIST", "JOB_CPUS_PER_NODE")
    return all(_job_variable(name, part) for part in _parts() for name in needed)


def expand_counts(counts: str) -> list[int]:
    """Slurm's "4(x2),8" as [4, 4, 8]."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    return [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]


def plain_environment() -> dict[str, str]:
    """For Slurm's commands: without the user's settings for what they show, and how."""
    return {name: value for name, value in os.environ.items() if not _DISPLAY.match(name)}


def job_facts(job: str) -> dict[str, str]:
    facts: dict[str, str] = {}
    for key, value in re.findall(r"(\w+)=(\S*)", scontrol("show", "job", job)):
        facts.setdefault(key, value)  # a later one may be part of the job's own command
    return facts


def scontrol(*arguments: str) -> str:
    command = ["scontrol", *arguments]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=60, env=plain_environment()
        )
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
    nodes: list[Node] = []
    for part in _parts():
        counts = expand_counts(_job_variable("JOB_CPUS_PER_NODE", part))
        hostlist = _job_variable("JOB_NODELIST", part)
        names = scontrol("show", "hostnames", hostlist).split() if len(counts) > 1 else [hostlist]
        per_node, per_core = _granted_megabytes(part)
        for name, cores in zip(names, counts, strict=True):
            memory = (per_node or per_core * cores) * 2**20 or None
            node = Node(name, cores, memory, remote=True, part=part)
            # Two parts can share a node, and this process is in only one of them.
            nodes.append(_as_reached(node) if all(other.remote for other in nodes) else node)
    return nodes


def _parts() -> list[int | None]:
    """The parts of a heterogeneous job, or None for the whole of an ordinary one."""
    parts: list[int | None] = list(range(int(os.getenv("SLURM_HET_SIZE") or 0)))
    # A job that was submitted from inside a heterogeneous one inherits its variables.
    job = os.getenv("SLURM_JOB_ID")
    is_ours = not job or any(_job_variable("JOB_ID", part) == job for part in parts)
    return parts if parts and is_ours else [None]


def _job_variable(name: str, part: int | None) -> str:
    return os.getenv(f"SLURM_{name}" if part is None else f"SLURM_{name}_HET_GROUP_{part}", "")


def _granted_megabytes(part: int | None) -> tuple[int, int]:
    """For each node, and for each core. At least one is 0."""
    per_node, per_core = (_job_variable(f"MEM_PER_{unit}", part) for unit in ("NODE", "CPU"))
    if per_node and per_core:  # one is inherited, from the job that submitted this one
        try:
            by_core = "MinMemoryCPU" in job_facts(_job_variable("JOB_ID", part))
        except HpcevoError:
            return 0, 0
        return (0, int(per_core)) if by_core else (int(per_node), 0)
    return int(per_node or 0), int(per_core or 0)


def _as_reached(node: Node) -> Node:
    """A node needs no srun if this process is on it, and may use all its granted cores."""
    if node.name != os.getenv("SLURMD_NODENAME"):  # salloc's shell may be on no node of the job
        return node
    if not shutil.which("srun"):  # as in a container
        return replace(node, cores=min(node.cores, local_cores()), remote=False)
    # A task of srun may be bound to fewer cores than the job has on this node.
    return replace(node, remote="SLURM_STEP_ID" in os.environ and local_cores() < node.cores)
