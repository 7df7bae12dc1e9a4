"""The CPU that kernels are compiled for, and LLVM's work: from its code to machine code."""

import ctypes
import os
from functools import cache
from typing import Any

from llvmlite import binding

_LIBM = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "tgamma"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("floor", "floorf", "ceil"),  # for a CPU without these instructions
    *("malloc", "free", "memmove"),  # for queues
)
_ARM = ("aarch64", "arm64")


def _chosen(setting: str) -> str | None:
    """Numba's variables serve too."""
    return os.environ.get(f"HPCEVO_CPU_{setting}", os.environ.get(f"NUMBA_CPU_{setting}"))


def cpu_name() -> str:
    return _chosen("NAME") or binding.get_host_cpu_name()


def cpu_features() -> str:
    default = "" if cpu_name() == "generic" else binding.get_host_cpu_features().flatten()
    return default if (chosen := _chosen("FEATURES")) is None else chosen


HAS_AVX512 = "+avx512f" in cpu_features()
# The lanes of doubles in a register: AVX-512's, NEON's, or else AVX2's. Any CPU can run kernels
# that are laid out for another, which the tests make use of.
VECTOR = 8 if HAS_AVX512 else 2 if binding.get_process_triple().startswith(_ARM) else 4
SINGLES = 2 * VECTOR  # lanes of single precision in the same register
MASKED = VECTOR == 8  # an instruction can leave some lanes alone


def machine(effort: int = 3) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.initialize_native_asmparser()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu_name(), cpu_features(), opt=effort, reloc=relocation, codemodel="jitdefault", jit=True
    )


def machine_code(code: str, effort: int) -> bytes:
    """`effort` runs from 0 to 3. It changes the speed, but never a result."""
    return machine(effort).emit_object(optimised(code, effort))


def optimised(code: str, effort: int = 3) -> Any:
    """LLVM's module. The vectors are in the code already, so it is not asked to find any."""
    target, module = machine(), binding.parse_assembly(code)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.slp_vectorization = False
    builder = binding.create_pass_builder(target, options)
    passes = builder.getModulePassManager()
    if effort < 3:  # only put the variables into registers
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
    passes.run(module, builder)
    return module


def link(compiled: bytes, name: str) -> tuple[int, Any]:
    """The address of a function in it, and what must be kept for that to stay valid."""
    _offer_libm()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(compiled))
    engine.finalize_object()
    return engine.get_function_address(name), engine


@cache
def _offer_libm() -> None:
    library = ctypes.CDLL(None)  # Python itself is linked to the C maths library
    for name in _LIBM:
        binding.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
