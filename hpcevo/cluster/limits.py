"""Say before a run if it has too little memory or too few open files for its cores."""

from collections.abc import Sequence

from hpcevo.cluster.resources import Node
from hpcevo.errors import warn
from hpcevo.values import counted

_GB = 2**30
_GB_A_CORE, _GB_FOR_THE_DRIVER = 0.5, 1.0  # what the manual advises. Half of it can do
_FILES_A_CORE, _OTHER_FILES = 4, 200  # in Ray's head, which has sockets to every worker


def warn_if_cramped(nodes: Sequence[Node], open_files: int) -> None:
    for node in nodes:
        advised = _GB_A_CORE * node.cores + (0 if node.remote else _GB_FOR_THE_DRIVER)
        if node.memory and node.memory / _GB < advised / 2:
            warn(
                f"The job has {node.memory / _GB:.1f} GB of memory for "
                f"{counted(node.cores, 'core')} on {node.name}, and may be killed for lack of it. "
                f"Ask for {advised:g} GB there. For whole nodes use sbatch --mem=0, since "
                "--exclusive does not grant their memory."
            )
            break
    cores = sum(node.cores for node in nodes)
    if open_files < (needed := _OTHER_FILES + _FILES_A_CORE * cores):
        warn(
            f"A process may open only {open_files} files here, and Ray may need {needed} for "
            f"{counted(cores, 'core')}. Have the hard limit raised (ulimit -Hn), or lower "
            "cluster.workers."
        )
