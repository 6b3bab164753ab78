"""Solve into the folder "run", with the arguments that argv[1] gives as JSON."""

import json
import sys

from support import smooth

import fastdirac as fd

fd.solve(*smooth((64, 64)), output="run", **json.loads(sys.argv[1]))
