"""Numba's options, and a cache of compiled kernels that later runs and all workers reuse."""

import fcntl
import hashlib
import importlib.util
import inspect
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numba

from hpcevo.errors import HpcevoError

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}  # no check for division by zero
_config: Any = numba.config
_loading = threading.RLock()


def cpu_name() -> str:
    return _config.CPU_NAME or llvmlite.binding.get_host_cpu_name()


def cpu_features() -> str:
    chosen = _config.CPU_FEATURES
    return llvmlite.binding.get_host_cpu_features().flatten() if chosen is None else chosen


@cache
def folder() -> Path:
    """Node-local and private, since Numba's cache races on NFS and holds code that we run."""
    default = Path(tempfile.gettempdir(), f"hpcevo-{os.getuid()}")
    root = Path(os.environ.get("HPCEVO_CACHE") or default)
    # Numba notices a change only in a function's own file, not in those that it calls.
    sources = [path.read_text() for path in sorted(Path(__file__).parent.glob("*.py"))]
    key = _digest(repr((sources, numba.__version__, sys.version, cpu_name(), cpu_features())))
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        if root.stat().st_uid != os.getuid() or root.stat().st_mode & 0o002:
            raise PermissionError("other users can write to it")
        (root / key).mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise HpcevoError(
            f"Cannot keep compiled kernels in {root}: {error.strerror or error}. "
            "Set HPCEVO_CACHE to a folder of your own."
        ) from None
    return root / key


@cache
def import_line(module: ModuleType) -> str:
    """How a kernel imports a solver's own parts. The digest renews the kernel if they change."""
    return f"from {module.__name__} import *  # {_digest(inspect.getsource(module))}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@contextmanager
def _caching_here() -> Iterator[None]:
    """Numba reads this setting when a function is decorated; the user's own keep theirs."""
    previous, _config.CACHE_DIR = _config.CACHE_DIR, str(folder())
    try:
        yield
    finally:
        _config.CACHE_DIR = previous


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which may take and return lanes."""
    wrapperless: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **wrapperless, **_OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """A function that Python calls, compiled once for all circuits."""
    with _caching_here():
        return numba.njit(cache=True, **_OPTIONS)(function)


def entry(function: Callable[..., Any]) -> Any:
    """A generated kernel, which takes a pointer to its rows and is called by address."""
    signature = numba.int64(numba.types.voidptr)
    with _caching_here():
        return numba.cfunc(signature, cache=True, **_OPTIONS)(function)


@cache
def load(source: str) -> ModuleType:
    """Import generated source. It goes through a file, as Numba cannot cache `exec`'s code."""
    name = f"hpcevo_kernel_{_digest(source)}"
    path = folder() / f"{name}.py"
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # /tmp is swept during long runs
    with _loading, path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one worker compiles; the others then load its result
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        specification: Any = importlib.util.spec_from_file_location(name, path)
        module = sys.modules[name] = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(module)
    return module
