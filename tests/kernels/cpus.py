"""Processes that compile for another CPU. A process chooses once, as it imports the kernels."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from hpcevo.kernels import target

_OWN = {"NAME": target.cpu_name(), "FEATURES": target.cpu_features()}
# By name, the CPU and the lanes in its vectors. These run on any machine.
RUNNABLE = {
    "generic": ({"NAME": "generic", "FEATURES": ""}, 4),
    "AVX2's layout": (_OWN | {"FEATURES": _OWN["FEATURES"].replace("+avx512", "-avx512")}, 4),
    "NEON's layout": (_OWN, 2),
    "AVX-512's layout": (_OWN, 8),
}
# The machine code for these is only read.
READABLE = {
    "Zen 3": ({"NAME": "znver3", "FEATURES": "+avx2,+fma"}, 4),
    "Zen 5": ({"NAME": "znver5", "FEATURES": "+avx512f"}, 8),
}


def process_for(cpu):
    return ProcessPoolExecutor(1, get_context("spawn"), _choose, (RUNNABLE | READABLE)[cpu])


def _choose(settings, lanes):
    os.environ.update({f"HPCEVO_CPU_{key}": value for key, value in settings.items()})
    target.HAS_AVX512 = "+avx512f" in target.cpu_features()
    target.VECTOR, target.MASKED = lanes, lanes == 8
