"""A disk cache of machine code that is never stale and never in the way.

Numba's own cache misses edits to callees, cannot tell closures apart, and raises on a cut-off file
or a read-only install. Here an entry is one checksummed file, named by all that shapes its code.
"""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import llvmlite
import numba
from numba.core import config
from numba.core.codegen import Codegen
from numba.misc.appdirs import AppDirs

PACKAGE = Path(__file__).parents[1]
COMPILED_SOURCES = ("_host.py", "_spinor.py", "_precision.py", "_compiler/**/*.py", "_machine/*.py", "kernels/*.py")
LONGEST_WAIT = 2.0  # seconds, for a process that may have been killed
CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


_SOURCES = [path for pattern in COMPILED_SOURCES for path in sorted(PACKAGE.glob(pattern))]
_BUILD = _digest([path.read_bytes() for path in _SOURCES], numba.__version__, llvmlite.__version__, sys.version)


def unique_name(name: str, *variant: object) -> str:
    """It becomes the linker's symbol, so two variants must not share it."""
    return f"{name}_{_digest(_BUILD, variant)}"


class CacheEntry:
    def __init__(self, name: str, codegen: Codegen, signature: object = None) -> None:
        settings = [getattr(config, setting, None) for setting in ("OPT", "BOUNDSCHECK")]
        key = _digest(str(signature), codegen.magic_tuple(), settings)
        self._paths = [folder / f"{name}-{key}" for folder in _folders()]

    def read(self) -> bytes | None:
        for path in self._paths:
            with suppress(OSError):
                stored = path.read_bytes()
                checksum, payload = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():
                    return payload
        return None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Round compiling it. If another process has begun to, first wait a little for that one, which saves a core."""
        marker = self._claim()
        try:
            yield
        finally:
            with suppress(OSError):
                marker.rmdir()

    def _claim(self) -> Path:
        """In the first folder that can be written to."""
        deadline = time.monotonic() + LONGEST_WAIT
        for path in self._paths:
            marker = path.with_suffix(".claim")
            try:
                marker.mkdir(parents=True)
            except FileExistsError:
                while os.path.isdir(marker) and time.monotonic() < deadline:
                    time.sleep(0.005)
            except OSError:
                continue
            break
        return marker

    def write(self, payload: bytes) -> None:
        """Into the first folder that takes it, if any."""
        for path in self._paths:
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=path.parent) as aside:
                    Path(aside, "entry").write_bytes(hashlib.sha256(payload).digest() + payload)
                    os.replace(Path(aside, "entry"), path)
                return


def _folders() -> list[Path]:
    if chosen := getattr(config, "CACHE_DIR", ""):
        return [Path(chosen, "fastdirac", _BUILD)]
    shared = Path(AppDirs("fastdirac", appauthor=False).user_cache_dir, _BUILD)
    # Without a home folder the "~" stays, and the path would be a relative one.
    return [PACKAGE / "__pycache__" / _BUILD, *([shared] if shared.is_absolute() else [])]
