"""The footprints of the package's bodies, kept on disk beside their kernels.

The proof of bounds traces each body to find its footprint, which takes most of an MPI test's time if every rank of
every run does it. A footprint depends only on what also names the kernel. The proof itself is still made each time.
"""

import pickle
from functools import cache

from numba.core.registry import cpu_target

from fastdirac._compiler import footprints
from fastdirac._compiler.cache import CacheEntry, unique_name

trace = footprints._traced


@cache
def traced_once(variant):
    name = unique_name(f"footprint_of_{variant.body.__name__}", *variant[1:])
    entry = CacheEntry(name, cpu_target.target_context.codegen())
    if not entry.read():
        with entry.claimed():
            entry.write(entry.read() or pickle.dumps(trace(variant)))
    return pickle.loads(stored) if (stored := entry.read()) else trace(variant)


def share_footprints():
    footprints._traced = traced_once
