"""Compile kernels, and keep them in a cache that later runs and all workers reuse."""

import ast
import ctypes
import fcntl
import hashlib
import inspect
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite

from hpcevo.errors import HpcevoError
from hpcevo.kernels import target
from hpcevo.kernels.compiler import Function, parsed, translate

_CHECKSUM_BYTES = 32
_loading = threading.RLock()


@dataclass(frozen=True)
class Kernel:
    address: int
    call: Callable[..., int]
    engine: Any  # owns the machine code


@cache
def folder() -> Path:
    """Node-local and private, since it holds code that we run."""
    with _writing("the temporary folder"):  # finding it takes a trial write
        named = os.environ.get("HPCEVO_CACHE")
        root = Path(named or Path(tempfile.gettempdir(), f"hpcevo-{os.getuid()}"))
    sources = [path.read_text() for path in sorted(Path(__file__).parent.glob("*.py"))]
    cpu = target.cpu_name(), target.cpu_features(), target.VECTOR
    key = _digest(repr((sources, llvmlite.__version__, *cpu)))
    with _writing(root):
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        if root.stat().st_uid != os.getuid() or root.stat().st_mode & 0o002:
            raise PermissionError("other users can write to it")
        (root / key).mkdir(mode=0o700, exist_ok=True)
    return root / key


@contextmanager
def _writing(root: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HpcevoError(
            f"Cannot keep compiled kernels in {root}: {error.strerror or error}. "
            "Set HPCEVO_CACHE to a folder of your own, on a disk with room."
        ) from None


@cache
def import_line(module: ModuleType) -> str:
    """How a kernel imports a solver's own parts. The digest renews the kernel if they change."""
    return f"from {module.__name__} import *  # {_digest(inspect.getsource(module))}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@cache
def load(source: str) -> Kernel:
    """The function `advance` of generated source, which takes the address of its rows."""
    return _kernel(source, "advance", [False], lambda file: code_of(source, file))


def code_of(source: str, file: str = "<kernel>") -> str:
    """LLVM's code for generated source, whose last statement is the function."""
    *header, function = ast.parse(source).body
    namespace: dict[str, Any] = {}
    exec(compile(ast.Module(header, []), file, "exec"), namespace)  # imports and tables
    assert isinstance(function, ast.FunctionDef)
    # A kernel for a few cells uses only a part of each register.
    lanes = namespace["LANES"]
    registers = {"VECTOR": min(target.VECTOR, lanes), "SINGLES": min(target.SINGLES, lanes)}
    return translate(Function(function, namespace, file), registers)


@cache
def compiled(function: Callable[..., Any], **constants: int) -> Kernel:
    """A function that serves all circuits. It takes whole numbers, addresses and floats.

    `constants` stand in for those of its module.
    """
    own = parsed(function)
    source = f"{Path(own.file).read_text()}# Line {own.tree.lineno}, with {constants}\n"
    return _kernel(source, own.tree.name, own.real_arguments, lambda _: translate(own, constants))


def _effort(lines: int) -> int:
    """LLVM's best takes a time that grows faster than the code, and a start must be prompt."""
    return 3 if lines < 30_000 else 1 if lines < 70_000 else 0


def _kernel(source: str, name: str, reals: list[bool], code: Callable[[str], str]) -> Kernel:
    path = folder() / f"{name.strip('_')}_{_digest(source)}.o"
    with _writing(folder().parent):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # /tmp is swept in long runs
        lock = path.with_suffix(".lock").open("w")
    with _loading, lock, _writing(folder().parent):
        with suppress(OSError):  # on a file system without locks, the checksum is the guard
            fcntl.flock(lock, fcntl.LOCK_EX)  # one worker compiles; the others load its result
        stored = path.read_bytes() if path.exists() else b""
        checksum, machine_code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(machine_code).digest():  # none yet, or cut short by a kill
            path.with_suffix(".py").write_text(source)  # for whoever wants to read it
            llvm = code(str(path.with_suffix(".py")))
            machine_code = target.machine_code(llvm, _effort(llvm.count("\n")))
            path.write_bytes(hashlib.sha256(machine_code).digest() + machine_code)
        address, engine = target.link(machine_code, name)
    arguments = (ctypes.c_double if is_real else ctypes.c_int64 for is_real in reals)
    return Kernel(address, ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(address), engine)
