"""The C++ kernels, in the fastest build that this CPU runs. Private: use `phy`.

The two builds are separate extension modules, so that no AVX2 instruction can reach a CPU without
it by way of a shared inline function. OTFS_SIMD=portable forces the plain one.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

kernels: ModuleType = import_module("._portable", __name__)
simd = "portable"
_wanted = os.environ.get("OTFS_SIMD", "").strip().lower() != "portable"
if _wanted and kernels.cpu_has_avx2() and find_spec("._avx2", __name__):
    kernels, simd = import_module("._avx2", __name__), "avx2"
