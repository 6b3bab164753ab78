"""Solve a small problem, and print one value to its last digit."""

from support import smooth

import fastdirac as fd

print(repr(fd.solve(*smooth((16,)), 1, 0.1, "S2").psi[0, 0]))
