"""The keeper of one Ray node: a script that the driver runs, directly or through srun.

It reads its orders as lines of JSON, starts the node, and answers with a line. When its input
closes, as it does however the driver ends, it kills what it started and removes its folder.
The first line is the token, which is no argument because other users can read those.
"""

import fcntl
import json
import os
import queue
import resource
import shutil
import signal
import site
import socket
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

READY = "hpcevo node ready: "
FOLDER_PREFIX = "hpcevo-ray-"
RAY_FOLDER = "ray"  # nested in the private one, because Ray opens its own to everyone

# Left alone, Ray reports usage, and finds its address by aiming a socket at a public server.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Settings meant for some other Ray cluster.
FOREIGN = ("RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_AUTH_TOKEN", "RAY_GCS_SERVER_PORT")
MANY_FILES = 2**17
ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMBA")
SYSTEM_CONFIG = {
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,  # a history of tasks would grow with the run
    "memory_monitor_refresh_ms": 0,  # it would kill workers for other jobs' use of the host
    "health_check_period_ms": 1000,
    "worker_register_timeout_seconds": 300,  # imports from a shared disk can be slow
}


def address_towards(host: str) -> str:
    """This machine's address on the route to another node. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return probe.getsockname()[0]


def raise_file_limit() -> int:
    """Jobs inherit the login shell's limit, often 1,024, and Ray has sockets to every worker."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MANY_FILES if hard == resource.RLIM_INFINITY else min(hard, MANY_FILES)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return max(soft, wanted)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    except (OSError, ValueError):
        return soft
    return wanted


def make_folder() -> Path:
    """A private folder, locked for as long as this process lives."""
    parent = Path(tempfile.gettempdir())
    if len(os.fsencode(parent)) > 16:  # Ray's socket paths must fit in 107 bytes
        parent = Path("/tmp")
    host = socket.gethostname()  # on a shared disk, another node's lock may not show here
    for old in parent.glob(f"{FOLDER_PREFIX}*/token"):  # of keepers that were killed outright
        with suppress(OSError), old.open() as token:
            is_ours = old.stat().st_uid == os.getuid() and old.with_name("host").read_text() == host
            if is_ours and old.stat().st_size:
                fcntl.flock(token, fcntl.LOCK_SH | fcntl.LOCK_NB)
                shutil.rmtree(old.parent)
    folder = Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir=parent))
    (folder / "host").write_text(host)
    lock = os.open(folder / "token", os.O_WRONLY | os.O_CREAT, 0o600)
    with suppress(OSError):  # without locks, the folder is never taken for an old one
        fcntl.flock(lock, fcntl.LOCK_EX)
    return folder


def import_ray(token: str, folder: Path) -> None:
    (folder / "token").write_text(token)
    (folder / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray probes cloud metadata
    for name in FOREIGN:
        os.environ.pop(name, None)
    os.environ.update(
        QUIET | {f"{library}_NUM_THREADS": "1" for library in ONE_THREAD},
        PYTHONUSERBASE=site.getuserbase(),  # `pip install --user` must outlive the change of HOME
        HOME=str(folder),
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN_PATH=str(folder / "token"),
    )
    import ray  # noqa: F401


def start_ray(orders: dict[str, Any], folder: Path) -> Any:
    # `ray start` would look up an outside address, and start three services that nothing here uses.
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class LeanNode(Node):
        def start_api_server(self, **options: Any) -> None:  # type: ignore[override]
            pass

    head, peer, cores = orders["head"], orders["peer"], orders["cores"]
    store = max(128, 32 * cores) * 2**20
    parameters = RayParams(
        gcs_address=head,
        node_ip_address=address_towards(peer) if peer else "127.0.0.1",
        node_name=orders["name"],
        num_cpus=cores,
        num_gpus=0,
        resources={"TPU": 0},
        memory=orders["memory"] and max(orders["memory"] - store, store),
        object_store_memory=store,
        temp_dir=str(folder / RAY_FOLDER),
        dashboard_agent_listen_port=0,  # all other ports are free ones by default
        include_dashboard=False,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        webui="",
        _system_config=None if head else SYSTEM_CONFIG,  # type: ignore[arg-type]
    )
    return LeanNode(parameters, head=not head, shutdown_at_exit=False)


def end(folder: Path) -> NoReturn:
    """Kill every descendant and remove the folder. Ray holds nothing that is worth saving."""
    if psutil := sys.modules.get("psutil"):  # Ray brings it, so without it nothing has started
        with suppress(AttributeError):  # still being imported
            while children := psutil.Process().children(recursive=True):
                for child in children:
                    with suppress(psutil.Error):
                        child.kill()
                with suppress(ChildProcessError):
                    while os.waitpid(-1, os.WNOHANG)[0]:
                        pass
                time.sleep(0.01)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def adopt_orphans() -> None:
    """Have workers whose raylet has died become children of this process, where Linux allows."""
    import ctypes

    set_child_subreaper = 36
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(set_child_subreaper, 1, 0, 0, 0)


def main() -> None:
    # Signals meant for the driver may reach the whole job. Ray's processes inherit this mask.
    signals = {signal.SIGINT, signal.SIGHUP, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    adopt_orphans()
    raise_file_limit()
    folder = make_folder()

    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def follow_driver() -> None:
        with suppress(OSError, ValueError):
            for line in sys.stdin:
                messages.put(json.loads(line))
        end(folder)

    threading.Thread(target=follow_driver, daemon=True).start()
    try:
        import_ray(messages.get(), folder)  # all nodes at once, while the head starts
        orders = messages.get()
        node = start_ray(orders, folder)
        print(READY + json.dumps({"address": node.gcs_address, "folder": str(folder)}), flush=True)
        signal.sigwait({signal.SIGTERM})
        time.sleep(20)  # drivers die with their node, so let them save first
    except Exception:
        traceback.print_exc()
    finally:
        end(folder)


if __name__ == "__main__":
    main()
