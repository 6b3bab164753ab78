"""Running the files of tests/scripts, and other commands, in real processes."""

import os
import shutil
import subprocess
import sys

from support import ROOT

PROGRAMS = ROOT / "tests" / "scripts"


def program(name, *arguments):
    """The command for a file in PROGRAMS, or for a path that `copied` gave."""
    return [sys.executable, PROGRAMS / name, *map(str, arguments)]


def copied(name, folder):
    """Numba caches a function beside its file, so a copy starts cold and leaves the repository clean."""
    return shutil.copy(PROGRAMS / name, folder)


def environment(scipy=False, **changes):
    """None removes a variable. Numba and rocket-fft import SciPy if they find it, which is a quarter of a start."""
    paths = [*filter(None, [changes.pop("PYTHONPATH", None)]), ROOT / "tests", ROOT, ROOT / "tests" / "startup"]
    if not scipy:
        paths.append(ROOT / "tests" / "without_scipy")
    merged = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))} | changes
    return {name: str(value) for name, value in merged.items() if value is not None}


def finish(command, folder, check=True, timeout=300, **changes):
    done = subprocess.run(
        command, cwd=folder, env=environment(**changes), capture_output=True, text=True, timeout=timeout
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def run_program(folder, name, *arguments, **options):
    """Run it to its end, and return what it prints."""
    return finish(program(name, *arguments), folder, **options).stdout.strip()


def start_program(folder, name, *arguments, **changes):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(program(name, *arguments), cwd=folder, env=environment(**changes), text=True, **pipes)
