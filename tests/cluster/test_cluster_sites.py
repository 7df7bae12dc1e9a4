"""What differs between sites, and between ways of submitting a job."""

import re
import warnings

import pytest
from cluster_support import ROOT, TINY, eventually, generations_done

from hpcevo.cluster import resources
from hpcevo.cluster.limits import warn_if_cramped
from hpcevo.cluster.resources import Node, planned_nodes

CORES = ROOT / "slurm/cores.sbatch"
BRIEF = (*TINY, "plot=false", "output=a")
# A fitness that gives the warning signal in a job's first try, and notes the workers' limits.
WARNED = """
import os, pathlib, resource, subprocess
def fitness(paths):
    if "RAY_RAYLET_PID" in os.environ:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        pathlib.Path(f"limit-{limit}").touch()
        if not os.path.exists("warned"):
            pathlib.Path("warned").touch()
            subprocess.run(["scancel", "--batch", "--signal=USR1", os.environ["SLURM_JOB_ID"]])
            subprocess.run(["sleep", "2"])
    return paths["X"].mean("time")
"""


def test_a_heterogeneous_job_counts_whole_but_is_not_inherited(monkeypatch):
    grant = {"HET_SIZE": 2, "JOB_ID": 7, "JOB_NODELIST": "a", "JOB_CPUS_PER_NODE": 1}
    for part, (cores, memory) in enumerate([(1, "NODE"), (8, "CPU")]):
        own = {"JOB_ID": 7 + part, "JOB_NODELIST": "a", "JOB_CPUS_PER_NODE": cores}
        own[f"MEM_PER_{memory}"] = 1024
        grant |= {f"{name}_HET_GROUP_{part}": value for name, value in own.items()}
    for name, value in grant.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setenv("SLURMD_NODENAME", "a")
    assert planned_nodes(True, None) == [
        Node("a", 1, 2**30, False, 0),
        Node("a", 8, 2**33, True, 1),
    ]
    monkeypatch.setenv("SLURM_JOB_ID", "9")
    assert planned_nodes(True, None) == [Node("a", 1)]


@pytest.mark.parametrize(("fact", "megabytes"), [("MinMemoryCPU", 400), ("MinMemoryNode", 9000)])
def test_slurm_says_which_of_two_memory_variables_is_inherited(monkeypatch, fact, megabytes):
    grant = {"JOB_ID": 7, "JOB_NODELIST": "far", "JOB_CPUS_PER_NODE": 4}
    for name, value in (grant | {"MEM_PER_CPU": 100, "MEM_PER_NODE": 9000}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(resources, "scontrol", lambda *_: f"JobId=7 {fact}=1M")
    assert planned_nodes(True, None)[0].memory == megabytes * 2**20


def test_too_little_memory_and_too_few_files_are_named():
    with pytest.warns(UserWarning, match="1.0 GB of memory for 128 cores on big.*--mem=0"):
        warn_if_cramped([Node("big", 128, 2**30)], 1024)
    with pytest.warns(UserWarning, match="only 1024 files.*ulimit -Hn"):
        warn_if_cramped([Node("big", 128)] * 4, 1024)
    with warnings.catch_warnings(action="error"):
        warn_if_cramped([Node("big", 128, 2**36)], 1024)


def test_the_scripts_differ_only_in_taking_whole_nodes():
    whole, cores = (
        [line for line in path.read_text().splitlines() if not line.startswith("# ")]
        for path in (ROOT / "slurm/run.sbatch", CORES)
    )
    whole.remove("#SBATCH --exclusive")
    assert whole == cores


@pytest.mark.slurm
def test_slurm_accepts_the_manuals_sbatch_lines(slurm):
    texts = [ROOT / "docs/cluster.md", ROOT / "README.md", *(ROOT / "slurm").glob("*.sbatch")]
    pattern = r"sbatch ((?:--\S+ |: )*)(slurm/\w+\.sbatch)"
    lines = {line for text in texts for line in re.findall(pattern, text.read_text())}
    assert len(lines) > 2
    for options, script in lines:
        fitting = re.sub(r"(--nodes|--ntasks)=\d+", r"\1=1", options).split()
        slurm.run("scancel", slurm.submit("--hold", *fitting, ROOT / script))


@pytest.mark.slurm
def test_a_job_submitted_by_an_array_task_runs_and_requeues_itself(slurm, sandbox):
    """With a login shell's habits too: a format for times, and few open files."""
    (sandbox.folder / "warned.py").write_text(WARNED)
    (sandbox.folder / "outer.sh").write_text(
        "#!/bin/bash\nulimit -Sn 1024\nexport SLURM_TIME_FORMAT=relative\n"
        'srun sbatch --parsable --nodes=2 --mem-per-cpu=900 "$@" >inner\n'
    )
    inner = (CORES, *BRIEF, "fitness=warned.fitness")
    slurm.await_state(slurm.submit("--array=2", "--mem=50", "outer.sh", *inner), "COMPLETED")
    job = (sandbox.folder / "inner").read_text().strip()
    slurm.jobs.append(job)
    eventually(lambda: re.search("requeued|Error|Finished", slurm.log(job)), "the first try")
    assert f"Job {job} is requeued" in slurm.log(job)
    slurm.release(job)
    log = slurm.await_state(job, "COMPLETED")
    assert "Ray is up on n1 (1 core), n2 (1 core)" in log
    assert "GB of memory" not in log
    assert generations_done(sandbox.folder / "a") == [3]
    assert min(int(path.name[6:]) for path in sandbox.folder.glob("limit-*")) > 1024


@pytest.mark.slurm
def test_an_array_is_submitted_from_inside_a_job(slurm, sandbox):
    sweep = (ROOT / "slurm/sweep.sh", "hydra.launcher.cpus_per_task=1", *BRIEF, "seed=1,2,3")
    command = ("bash", *sweep, "cluster=serial", "hydra.launcher.mem_gb=1")
    command += ("hydra.sweeper.max_batch_size=2",)
    output = slurm.run("salloc", "--mem-per-cpu=500", "srun", *command, SQUEUE_STATES="FAILED")
    assert output.count(" done ") == 3 and "Submitting 2 arrays" in output


@pytest.mark.slurm
def test_a_heterogeneous_job_uses_all_its_parts_and_requeues(slurm, sandbox):
    parts = ("--ntasks=1", "--mem=300", ":", "--ntasks=2", "--mem=1600")
    (sandbox.folder / "warned.py").write_text(
        WARNED.replace('"SLURM_JOB_ID"', '"SLURM_JOB_ID_HET_GROUP_0"')
    )
    job = slurm.submit(*parts, CORES, *BRIEF, "fitness=warned.fitness")
    eventually(lambda: re.search("requeued|Error|Finished", slurm.log(job)), "the first try")
    assert f"Job {job} is requeued" in slurm.log(job)
    slurm.release(job)
    log = slurm.await_state(job, "COMPLETED")
    assert re.search(r"Ray is up on n\d \(1 core\), n\d \(2 cores\)", log)
    assert re.search(r"0.3 GB of memory for 1 core.*--mem=0", log)
    assert generations_done(sandbox.folder / "a") == [3]
    sandbox.assert_tidy_soon()
