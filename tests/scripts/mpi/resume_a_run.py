"""Note each rank's process id, then resume the folder "run" with the arguments that argv[1] gives as JSON."""

import json
import os
import sys
from pathlib import Path

from mpi4py import MPI
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
Path(f"pid{comm.rank}").write_text(str(os.getpid()))
fd.solve(*smooth((20, 12), comm=comm), output="run", resume=True, **json.loads(sys.argv[1]))
