"""The command line on one machine, when things go wrong around it."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from cluster_support import (
    BRIEF_FIG6,
    FIG6,
    HPCEVO,
    TINY,
    await_progress,
    finish,
    generations_done,
)
from support import assert_same_store

import hpcevo

pytestmark = pytest.mark.slow


def require(sandbox, *command):
    tried = subprocess.run(["sh", "-c", shlex.join(command)], env=sandbox.env, capture_output=True)
    if tried.returncode:
        pytest.skip(f"this machine cannot run `{shlex.join(command)}`")


def test_a_local_run_uses_only_loopback_and_leaves_nothing(sandbox):
    isolated = ("unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh")
    trace = ("strace", "-f", "--seccomp-bpf", "-o", str(sandbox.folder / "trace"))
    trace += ("-e", "trace=bind,connect,sendto,sendmsg,sendmmsg")
    require(sandbox, *isolated, *trace, "true")
    sandbox.run(*isolated, *trace, *HPCEVO, *BRIEF_FIG6, "cluster=local")
    calls = (sandbox.folder / "trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert addresses and addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert "htons(53)" not in calls  # a name server, which may be on loopback too
    assert not sandbox.leftovers()


def test_ctrl_c_and_sigterm_save_and_leave_nothing(sandbox, serial_fig6):
    command, folder = (*HPCEVO, *FIG6, "cluster=local", "output=a"), sandbox.folder / "a"
    for number in (signal.SIGINT, signal.SIGTERM):
        before = sum(generations_done(folder))
        run = sandbox.start(*command, "cluster.workers=1")
        await_progress(folder, beyond=before)
        os.killpg(run.pid, number)
        output = finish(run, succeeds=False)
        assert "Saved" in output and "Traceback" not in output
        assert run.returncode == 128 + number
        assert not sandbox.leftovers()
    sandbox.run(*HPCEVO, *FIG6, "cluster=serial", "output=a")
    assert_same_store(folder, serial_fig6)


def test_a_full_disk_is_named_and_the_run_resumes_with_room(sandbox):
    (sandbox.folder / "disk").mkdir()
    mount = f"mount -t tmpfs -o size=16k tmpfs {shlex.quote(str(sandbox.folder / 'disk'))}"
    require(sandbox, "unshare", "--mount", "sh", "-c", mount)
    run = (*HPCEVO, *TINY, "evolution.generations=200", "cluster=serial", "plot=false")
    on_disk = shlex.join((*run, "output=disk/a"))
    script = f"""
        {mount}
        {on_disk} >at_creation 2>&1 && exit 1
        mount -o remount,size=200k disk
        {on_disk} >at_work 2>&1 && exit 1
        mount -o remount,size=20m disk
        {on_disk} && cp -r disk/a a
    """
    assert "Resuming" in sandbox.run("unshare", "--mount", "sh", "-c", script)
    for name in ("at_creation", "at_work"):
        message = (sandbox.folder / name).read_text()
        assert "the disk is full" in message and "Traceback" not in message
    sandbox.run(*run, "output=unbroken")
    assert_same_store(sandbox.folder / "a", sandbox.folder / "unbroken")


def test_no_damaged_or_missing_chunk_is_read_as_data(sandbox):
    command = (*HPCEVO, *TINY, "cluster=serial", "plot=false", "output=a")
    sandbox.run(*command)
    store = sandbox.folder / "a/run.zarr"
    chunks = [f for f in store.rglob("*") if f.is_file() and "c" in f.relative_to(store).parts]
    chunks.remove(store / "evolution/generation/c/0")  # 0, 1, 2, ..., which is never read
    assert len(chunks) > 10
    for chunk in chunks:
        whole = chunk.read_bytes()
        flipped = whole[:10] + bytes([whole[10] ^ 1]) + whole[11:]
        for content in (flipped, whole[: len(whole) // 2], b"", None):
            chunk.unlink() if content is None else chunk.write_bytes(content)
            with pytest.raises(hpcevo.HpcevoError, match=re.escape(str(chunk))):
                hpcevo.open_run(store).load()
        chunk.write_bytes(whole)

    shutil.rmtree(store / "evolution/fitness/c")
    assert "evolution/fitness/c/0/0/0 is missing" in sandbox.run(*command, succeeds=False)


def test_ten_times_the_generations_take_ten_times_the_disk_and_no_more_memory(sandbox):
    measured = (
        "import resource; from hpcevo.cli import main; main();"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    # Long paths, so that a driver that held on to each generation's would grow by 200 MB.
    settings = (*TINY, "solver=ode", "assay.dt=0.001", "cluster=serial", "plot=false")
    settings += ("evolution.cells=2", "evolution.selected_fraction=0.5")
    memory, disk = {}, {}
    for generations in (1, 100, 1000):  # the first only compiles
        size = (f"evolution.generations={generations}", f"output={generations}")
        output = sandbox.run(sys.executable, "-c", measured, *settings, *size)
        memory[generations] = int(output.split()[-1]) * 1024
        files = (sandbox.folder / str(generations)).rglob("*")
        disk[generations] = sum(file.stat().st_size for file in files if file.is_file())
    print("Memory:", memory, "Disk:", disk)
    assert 9 < disk[1000] / disk[100] < 11
    assert memory[1000] < 1.2 * memory[100]
