"""Processes that compile for another CPU. A process chooses once, as it imports the kernels."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from hpcevo.kernels import target

_OWN = {"NAME": target.cpu_name(), "FEATURES": target.cpu_features()}
# By name, the CPU and whether it has AVX-512's layout. These three run on any machine.
RUNNABLE = {
    "generic": ({"NAME": "generic", "FEATURES": ""}, False),
    "AVX2's layout": (_OWN | {"FEATURES": _OWN["FEATURES"].replace("+avx512", "-avx512")}, False),
    "AVX-512's layout": (_OWN, True),
}
# The machine code for these is only read.
READABLE = {
    "Zen 3": ({"NAME": "znver3", "FEATURES": "+avx2,+fma"}, False),
    "Zen 5": ({"NAME": "znver5", "FEATURES": "+avx512f"}, True),
}


def process_for(cpu):
    return ProcessPoolExecutor(1, get_context("spawn"), _choose, (RUNNABLE | READABLE)[cpu])


def _choose(settings, is_masked):
    os.environ.update({f"HPCEVO_CPU_{key}": value for key, value in settings.items()})
    target.HAS_AVX512, target.MASKED = "+avx512f" in target.cpu_features(), is_masked
