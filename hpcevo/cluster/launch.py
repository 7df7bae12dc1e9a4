"""Start a private Ray cluster or join one, and leave this process as it was found."""

import json
import logging
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

from hpcevo.cluster import node as keeper_script
from hpcevo.cluster.limits import warn_if_cramped
from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.cluster.resources import Node, scontrol
from hpcevo.errors import HpcevoError, InputError
from hpcevo.values import counted

log = logging.getLogger(__name__)

START_SECONDS = 300
STOP_SECONDS = 20
# What the job, or one that submitted it, asked for each task. srun would apply it to the keepers.
TASK_SHAPE = re.compile(
    r"(SLURM|SRUN)_(CPU_BIND|CPUS_PER_TASK|TRES_PER_TASK|NTASKS|NPROCS|DISTRIB|MEM_PER_)"
)


class Keeper:
    """The driver's end of the process that keeps one Ray node (see node.py)."""

    def __init__(self, node: Node, token: str) -> None:
        self.node = node
        self.answer: dict[str, str] = {}
        self.settled = threading.Event()  # it has answered, or died
        self.last_lines: deque[str] = deque(maxlen=3)
        command = [sys.executable, "-P", keeper_script.__file__]
        try:
            self._process = subprocess.Popen(
                [*_srun(node), *command] if node.remote else command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
                env={key: value for key, value in os.environ.items() if not TASK_SHAPE.match(key)},
                start_new_session=True,  # out of reach of Ctrl-C
            )
        except OSError as error:
            raise HpcevoError(f"Ray cannot be started on {node.name}: {error}") from error
        assert self._process.stdin
        self._lifeline = self._process.stdin
        self._send(token)
        threading.Thread(target=self._listen, daemon=True).start()

    def start(self, head: str | None, peer: str | None) -> None:
        """Join `head`, or become it, on the network that leads to `peer`, or else on loopback."""
        self._send(vars(self.node) | {"head": head, "peer": peer})

    def _send(self, message: object) -> None:
        with suppress(BrokenPipeError):  # its last lines will say why
            self._lifeline.write(json.dumps(message).encode() + b"\n")

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            for raw in output:
                line = raw.decode(errors="replace").strip()
                if keeper_script.READY in line:
                    self.answer = json.loads(line.partition(keeper_script.READY)[2])
                    self.settled.set()
                elif line:
                    self.last_lines.append(line)
        self.settled.set()

    def dismiss(self) -> None:
        self._lifeline.close()

    def join(self, deadline: float) -> None:
        try:
            self._process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:  # an srun whose node no longer answers
            self._process.kill()
            self._process.wait()


def _srun(node: Node) -> list[str]:
    return [
        "srun",
        *([] if node.part is None else [f"--het-group={node.part}"]),
        f"--nodelist={node.name}",
        f"--cpus-per-task={node.cores}",
        *("--nodes=1", "--ntasks=1", "--overlap", "--cpu-bind=none", "--mpi=none"),
        *("--mem=0", "--export=ALL", "--job-name=hpcevo-ray"),
    ]


@contextmanager
def private_ray(nodes: list[Node]) -> Iterator[ModuleType]:
    """Connect to a new cluster over `nodes`, with its head beside the driver."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        raise InputError(
            "This process is already connected to Ray. Call ray.shutdown() first, or use that "
            "cluster with cluster=existing and cluster.address=auto."
        )
    warn_if_cramped(nodes, keeper_script.raise_file_limit())
    remote = [node for node in nodes if node.remote]
    here = next((node for node in nodes if not node.remote), Node(socket.gethostname(), 0))
    token = secrets.token_hex(32)
    keepers: list[Keeper] = []
    with ExitStack() as stack:
        stack.callback(_stop, keepers)
        for node in (here, *remote):
            keepers.append(Keeper(node, token))
        head, *others = keepers
        head.start(None, _slurm_address(remote[0].name) if remote else None)
        with patch.dict(os.environ, keeper_script.QUIET):
            import ray  # noqa: F401  (while the head starts)
        _await([head])
        address, folder = head.answer["address"], head.answer["folder"]
        for keeper in others:
            keeper.start(address, address.rpartition(":")[0])
        _await(others)
        access = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(Path(folder, "token"))}
        stack.enter_context(patch.dict(os.environ, access))
        for name in keeper_script.FOREIGN:
            os.environ.pop(name, None)
        ray_folder = str(Path(folder, keeper_script.RAY_FOLDER))
        connected = stack.enter_context(_driver(address, _temp_dir=ray_folder))
        if remote:
            sizes = (f"{n.name} ({counted(n.cores, 'core')})" for n in nodes)
            log.info("Ray is up on %s.", ", ".join(sizes))
        yield connected


@contextmanager
def existing_ray(address: str) -> Iterator[ModuleType]:
    """Connect to a cluster that someone else started, and leave it running."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    with ExitStack() as stack:
        try:
            if address != "auto":  # Ray itself would try for minutes
                host, _, port = address.rpartition(":")
                socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
            connected = stack.enter_context(_driver(address))
        except Exception as error:
            raise HpcevoError(
                f"The Ray cluster at {address} cannot be joined: {_cause_and_fix(error)}"
            ) from error
        yield connected


def _cause_and_fix(error: Exception) -> str:
    if str(error).startswith("Version mismatch"):  # its further lines name the versions
        versions = " ".join(str(error).split())
        return f"{versions}\nStart the cluster from the environment in which hpcevo is installed."
    first_line = str(error).partition("\n")[0]
    return (
        f"{first_line}\nRun hpcevo on one of its nodes. If it has a token, "
        "set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN_PATH."
    )


@contextmanager
def _driver(address: str, **options: Any) -> Iterator[ModuleType]:
    with patch.dict(os.environ, keeper_script.QUIET):  # those that Ray adds meanwhile go too
        import ray
        from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

        # Ray reads its environment once, and may have been imported before.
        AuthenticationTokenLoader.instance().reset_cache()
        Config.initialize("")
        search_path = [str(Path(folder).absolute()) for folder in reversed(sys.path)]
        on_terminate = signal.getsignal(signal.SIGTERM)
        try:
            with (
                patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
                patch("ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
                patch("ray._private.utils.set_sigterm_handler"),
                patch("ray._private.worker.listen_error_messages"),  # the executor reports them
            ):
                ray.init(
                    address,
                    job_config=ray.job_config.JobConfig(_py_driver_sys_path=search_path),
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    **options,
                )
            if on_terminate is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, on_terminate)  # Ray's core prints a stack trace
            yield ray
        finally:
            ray.shutdown()
            AuthenticationTokenLoader.instance().reset_cache()


def _slurm_address(name: str) -> str:
    """Slurm's name for a node need not be a host name."""
    found = re.search(r"NodeAddr=(\S+)", scontrol("show", "node", name))
    return found[1] if found else name


def _await(keepers: list[Keeper]) -> None:
    deadline = time.monotonic() + START_SECONDS
    for keeper in keepers:
        while not keeper.settled.wait(0.5) and time.monotonic() < deadline:
            stop_if_asked()
        if keeper.settled.is_set() and not keeper.answer:
            stop_if_asked()
            raise HpcevoError(
                f"Ray did not start on {keeper.node.name}: {' '.join(keeper.last_lines)}\n"
                f"Every node needs {sys.executable} and room in its temporary folder. "
                "cluster=serial runs without Ray."
            )
    if missing := [keeper.node.name for keeper in keepers if not keeper.answer]:
        raise HpcevoError(
            f"Ray did not start on {', '.join(missing)} within {START_SECONDS} s. Check that the "
            "nodes can reach each other on any port, or leave these out with sbatch --exclude."
        )


def _stop(keepers: list[Keeper]) -> None:
    for keeper in keepers:
        keeper.dismiss()
    deadline = time.monotonic() + STOP_SECONDS
    for keeper in keepers:
        keeper.join(deadline)
