"""`python -m fastdirac`: compare the schemes on the 1D problem of Bao and Yin."""

import argparse

from . import __version__, problems, work_precision


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fastdirac", description=__doc__)
    parser.add_argument("--version", action="version", version=f"fastdirac {__version__}")
    parser.parse_args()
    print("The 1D problem of Bao and Yin: 1024 points, t = 6. Errors are relative, against a Chebyshev series.")
    print("The first run compiles the kernels.\n", flush=True)
    print(work_precision(*problems.standard_1d(), dt=[1 / 4, 1 / 8, 1 / 16, 1 / 32]))


if __name__ == "__main__":
    _main()
