"""Where batches of cells run: in this process, or on Ray, locally or across Slurm's nodes."""

from collections.abc import Iterator
from contextlib import contextmanager

from hpcevo.cluster.executor import Executor, SerialExecutor
from hpcevo.cluster.resources import in_allocation, planned_nodes
from hpcevo.cluster.settings import ClusterSettings

__all__ = ["ClusterSettings", "Executor", "connect", "planned_workers"]


def planned_workers(settings: ClusterSettings) -> int:
    """The number of cores that `connect` would use. Starts nothing."""
    if settings.kind == "serial":
        return 1
    if settings.kind == "existing" and settings.workers:
        return settings.workers
    return sum(node.cores for node in planned_nodes(_uses_slurm(settings), settings.workers))


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Executor]:
    """An executor. Whatever was started for it ends with the block, or with this process."""
    if settings.kind == "serial":
        yield SerialExecutor()
        return

    from hpcevo.cluster.launch import existing_ray, private_ray
    from hpcevo.cluster.ray_executor import RayExecutor

    if settings.address:
        cluster = existing_ray(settings.address)
    else:
        cluster = private_ray(planned_nodes(_uses_slurm(settings), settings.workers))
    with cluster as ray:
        yield RayExecutor(ray, settings.workers, shared=settings.kind == "existing")


def _uses_slurm(settings: ClusterSettings) -> bool:
    return settings.kind == "slurm" or (settings.kind == "auto" and in_allocation())
