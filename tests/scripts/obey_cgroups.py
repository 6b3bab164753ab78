"""Take the current folder for the cgroups, and check their memory limit; print the threads that they allow."""

from pathlib import Path

import pytest
from support import smooth

import fastdirac as fd

fd._host.CGROUPS, fd._host.MEMBERSHIP = Path("."), Path("cgroup")
with pytest.raises(MemoryError, match=r"has 0\.1 GB"):
    fd.solve(*smooth((1024, 1024)), 1, 0.1)
print(fd.Stepper(smooth((256, 256))[0], 0.1).threads)
