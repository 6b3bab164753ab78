"""Real runs under mpiexec, against the serial result."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from reference import distance
from support import ROOT, environment, finish, script, smooth

import fastdirac as fd

MPIEXEC = Path(sys.executable).with_name("mpiexec")
WORLD = "\n        from mpi4py import MPI\n        comm = MPI.COMM_WORLD\n"


def mpiexec(ranks, command):
    return [MPIEXEC if MPIEXEC.exists() else "mpiexec", "-n", str(ranks), *command]


def run_ranks(ranks, folder, code, **options):
    return finish(mpiexec(ranks, script(folder, WORLD + code)), folder, MPIEXEC_TIMEOUT=280, **options)


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_every_scheme_equals_the_serial_result(ranks, tmp_path):
    code = """
        # Pieces of a few columns, so that these small grids need many, as large ones do.
        fd._stepping.slabs.PIECE_BYTES = 1
        def V(t, x, y, *z):
            return np.sin(t + x) * np.cos(y)
        cases = [((20, 72), {}, "fused", name) for name in fd.SCHEMES]
        for shape in [(20, 72), (8, 12, 20), (4, 8), (7, 3), (5, 6, 7)]:
            engine = "fused" if 20 in shape else "general"
            cases += [(shape, {"magnetic": True}, engine, name) for name in ("S4c", "chebyshev")]
        everything = {"V": fd.TimeDependent(V), "mass": lambda x, y: x > 5, "absorber": fd.Absorber(1)}
        cases += [((20, 72), everything, "fused", "S4p")]
        for shape, options, engine, scheme in cases:
            serial, ours = (fd.solve(*smooth(shape, comm=c, **options), 0.2, 0.1, scheme) for c in (None, comm))
            whole = ours.grid.gather(ours.psi)
            assert ours.engine == engine and ours.psi.shape[1] < shape[0]
            assert (distance(whole, serial.psi) < 1e-12) if comm.rank == 0 else whole is None, (shape, scheme)
        print("checked")
    """
    assert run_ranks(ranks, tmp_path, code).stdout.count("checked") == ranks


@pytest.mark.parametrize("widths", [(8, 8, 8), (8, 4, 8)], ids=str)
def test_ranks_agree_on_a_vector_width(widths, tmp_path):
    code = f"""
        fd._host.vector_lanes = lambda: {widths}[comm.rank]
        fd._stepping.slabs.PIECE_BYTES = 1
        for shape, widest in [((24, 200), 8), ((32, 40), 4), ((16, 24, 40), 8)]:
            (eq, psi), serial = smooth(shape, comm=comm), fd.solve(*smooth(shape), 0.2, 0.1).psi
            stepper = fd.Stepper(eq, 0.1)
            stepper.advance(psi, 2)
            whole = eq.grid.gather(psi)
            assert stepper._engine.lanes == min(widest, *{widths})
            assert whole is None or distance(whole, serial) < 1e-12, shape
        print("checked")
    """
    assert run_ranks(3, tmp_path, code).stdout.count("checked") == 3


@pytest.mark.parametrize("ranks", [2, 3])
def test_packets_observables_and_tolerance(ranks, tmp_path):
    code = """
        import warnings
        warnings.simplefilter("error")
        fd._model.fourier.BLOCK = 500
        names = ["probability", "energy", "position", "momentum", "spin", {"left": ("probability", lambda x, y: x < 0)}]
        results = []
        for c in (None, comm):
            grid = fd.Grid([(-16, 16), (-15, 15)], (70, 60), comm=c)
            eq = fd.Dirac(grid, V=lambda x, y: np.cos(x / 3), components=4)
            psi0 = fd.wave_packet(eq, (1, 0), (0.5, -1), 1.5, spin=(1, 1, 0))
            results.append(fd.solve(eq, psi0, 2, tol=1e-4, save_at=[1, 2], save=[*names, "momentum_density"]))
        serial, ours = results
        assert (ours.steps, ours.scheme) == (serial.steps, serial.scheme)
        for name, expected in serial.saved.items():
            value = eq.grid.gather(ours.saved[name]) if name == "momentum_density" else ours.saved[name]
            assert value is None or distance(value, expected) < 1e-12, name
        driven = fd.TimeDependent(lambda t, x, y: np.sin(t) * np.cos(x))
        serial, ours = (fd.solve(*smooth((20, 12), V=driven, comm=c), 1, tol=1e-4, save_at=[0.3]) for c in (None, comm))
        assert ours.steps == serial.steps and abs(ours.error_estimate / serial.error_estimate - 1) < 1e-6
        share = max(1, len(os.sched_getaffinity(0)) // comm.size)
        assert fd.Stepper(smooth((256, 256), comm=comm)[0], 0.1).threads <= share
        print("checked")
    """
    assert run_ranks(ranks, tmp_path, code).stdout.count("checked") == ranks


def test_one_progress_bar_and_compiling_at_once(tmp_path):
    code = """
        sys.stderr = open(f"rank{comm.rank}", "w")
        fd.solve(*smooth((16, 4), comm=comm), 1, 0.1, "S2", progress=True)
    """
    run_ranks(3, tmp_path, code, NUMBA_CACHE_DIR=tmp_path / "cache")
    assert ["10/10" in (tmp_path / f"rank{rank}").read_text() for rank in range(3)] == [True, False, False]


def test_bad_input_on_one_rank_is_raised_on_all(tmp_path):
    code = """
        import pytest
        last = comm.rank == comm.size - 1
        eq, psi0 = smooth((12, 8), comm=comm)
        def fail(*_):
            if last:
                raise KeyError("only here")
            return 0
        fails_late = fd.Dirac(eq.grid, fd.Driven((lambda t: fail() if t > 0.5 else 0, 1)))
        spoilt = psi0 * (np.nan if last else 1)
        for attempt, message in [
            (lambda: fd.Grid((0, 1), 64, comm=comm), "1D grid"),
            (lambda: fd.Grid([(0, 1)] * 2, (2, 64), comm=comm), "more ranks"),
            (lambda: fd.Grid([(0, 1)] * 2, 64 + last, comm=comm), "same on every rank"),
            (lambda: fd.Dirac(eq.grid, V=lambda x, y: 1 / (x < 6 - y)), "finite"),
            (lambda: fd.Dirac(eq.grid, V=fail), "only here"),
            (lambda: fd.solve(eq, spoilt, 1, 0.1), "finite"),
            (lambda: fd.Stepper(eq, 0.1).advance(spoilt, 1), "finite"),
            (lambda: fd.solve(eq, psi0, 1, 0.1 + last), "same on every rank"),
            (lambda: fd.solve(eq, psi0, 1, 0.1, save=["energy", "spin"][last]), "same on every rank"),
            (lambda: fd.solve(eq, psi0, 1, 0.1, save=["energy", "nonsense"][last]), "nonsense"),
            (lambda: fd.solve(eq, psi0, 1, 0.1, save={"f": fail}), "only here"),
            (lambda: fd.solve(eq, psi0, 1, 0.1, save={"f": lambda psi, t: psi.sum()}, output="run"), "differs"),
            (lambda: fd.wave_packet(eq, 1 + 9 * last, 0, 1), "in the box"),
            (lambda: fd.solve(fails_late, psi0, 1, 0.1), "only here"),
        ]:
            with pytest.raises((ValueError, KeyError), match=message):
                attempt()
        print("checked")
    """
    assert run_ranks(3, tmp_path, code).stdout.count("checked") == 3


@pytest.mark.parametrize(
    "failure", ["fail()", "fd.solve(eq, psi0, 1, 0.1, save={'f': lambda psi, t: fail() or eq.energy(psi)})"]
)
def test_an_exception_in_the_users_code_ends_all_ranks(failure, tmp_path):
    code = f"""
        def fail():
            if comm.rank == 1:
                raise RuntimeError("rank one gives up")
        eq, psi0 = smooth((12, 8), comm=comm)
        {failure}
        fd.solve(eq, psi0, 1, 0.1)
    """
    done = run_ranks(3, tmp_path, code, check=False, timeout=60)
    assert done.returncode != 0
    assert "rank one gives up" in done.stderr


def test_a_killed_run_resumes_on_other_rank_counts(tmp_path):
    arguments = {"t": 3, "dt": 0.02, "save_at": np.linspace(0, 3, 31).tolist(), "save": ["psi", "energy"]}
    code = f"""
        Path(f"pid{{comm.rank}}").write_text(str(os.getpid()))
        fd.solve(*smooth((20, 12), comm=comm), output="run", resume=True, **{arguments})
    """
    expected, folder = fd.solve(*smooth((20, 12)), **arguments), tmp_path / "run"
    for ranks, snapshot in [(3, 2), (2, 8), (4, 14)]:
        with subprocess.Popen(
            mpiexec(ranks, script(tmp_path, WORLD + code)), cwd=tmp_path, env=environment(MPIEXEC_TIMEOUT=120)
        ) as launcher:
            while not (folder / f"snapshot-{snapshot:06d}.nc").exists():
                assert launcher.poll() is None
                time.sleep(0.002)
            for rank in range(ranks):
                with suppress(ProcessLookupError):
                    os.kill(int((tmp_path / f"pid{rank}").read_text()), signal.SIGKILL)
        so_far = fd.load(folder)
        assert distance(so_far.saved["psi"][:], expected.saved["psi"][: len(so_far.times)]) < 1e-12
    run_ranks(2, tmp_path, code)
    sol = fd.load(folder)
    assert distance(sol.psi, expected.psi) < 1e-12
    assert all(distance(sol.saved[name][:], expected.saved[name]) < 1e-12 for name in arguments["save"])


def test_the_example(tmp_path):
    output = finish(mpiexec(2, [sys.executable, ROOT / "examples" / "slabs.py", "48"]), tmp_path).stdout
    energies = [float(word) for word in output.split()[1:]]
    assert energies == pytest.approx([energies[0]] * 3, rel=1e-6)


def test_a_ulimit_holds_for_each_rank(tmp_path):
    code = """
        import resource, pytest
        fd._host._physical_memory, fd._host.MEMBERSHIP = lambda: 10**12, Path("none")
        resource.setrlimit(resource.RLIMIT_AS, (10**11, resource.RLIM_INFINITY))
        with pytest.raises(MemoryError, match="has 100.0 GB"):
            fd.Dirac(fd.Grid([(0, 1)] * 2, 10**6, comm=comm))
        print("checked")
    """
    assert run_ranks(2, tmp_path, code).stdout.count("checked") == 2


@pytest.mark.parametrize("ranks", [2, 3])
def test_every_spelling_means_the_whole_grid(ranks, tmp_path):
    code = """
        import dataclasses, warnings, pytest, xarray as xr
        from test_spellings import FUNCTION_DOORS, MEANINGS, SQUARE, X, Y, a
        warnings.simplefilter("error", fd.AccuracyWarning)
        grid = fd.Grid(SQUARE.bounds, 96, comm=comm)
        mine = grid.coords[0] + 0 * grid.coords[1]
        def own(door, field):
            value = FUNCTION_DOORS[door](grid, field)
            return np.concatenate(comm.allgather(value))
        class Model:
            world = comm
            def total(self, f):
                return self.world.allreduce(f.sum())
            def field(self, x, y):
                return (x**2 + y**2) / self.total(x**2 + y**2)
        cases = MEANINGS | {
            "a method's reduction": (Model().field, (X**2 + Y**2) / (X**2 + Y**2).sum()),
            "the grid's norm": (lambda x, y: (x + y) / grid.norm(x + y), (X + Y) / SQUARE.norm(X + Y)),
            "NumPy's norm": (lambda x, y: grid.ndim / np.linalg.norm(x + y) + 0 * x, 2 / np.linalg.norm(X + Y)),
            "maximum": (lambda x, y: x / x.max(), X / X.max()),
            "a slab's array": (lambda x, y: mine * np.ones(x.shape), X),
            "its own reduction": (lambda x, y: x**2 / comm.allreduce((x**2).sum()), X**2 / (a**2).sum()),
        }
        for name, (function, expected) in cases.items():
            for door in ("V", "TimeDependent", "all of A", "all of psi0"):
                assert np.allclose(own(door, function), expected, rtol=1e-13, atol=1e-13), (name, door)
        for form in (X, mine, xr.DataArray(a, {"x": a}, "x"), xr.DataArray(mine.T, dims=("y", "x"))):
            assert np.array_equal(own("V", form), X)
        for name in ("a method's reduction", "the grid's norm"):
            eq = fd.Dirac(grid, V=fd.TimeDependent(lambda t, x, y, f=cases[name][0]: t * f(x, y)), mass=cases[name][0])
            fd.solve(eq, fd.wave_packet(eq, 0, 0, 2), 0.2, 0.05, "S4RK")
        with pytest.raises(fd.AccuracyWarning, match="either axis"):
            fd.Dirac(grid, V=a)
        finer = fd.Dirac(grid, V=lambda x, y: x).replace(grid=dataclasses.replace(grid, shape=(120, 8)))
        assert len(finer.potentials()["V"]) < 120
        print("checked")
    """
    assert run_ranks(ranks, tmp_path, code).stdout.count("checked") == ranks


@pytest.mark.parametrize("ranks", [2, 3])
def test_states_and_warnings_equal_the_serial_ones(ranks, tmp_path):
    code = """
        import warnings
        def bump(x):
            return np.exp(-x * x)
        atomic = fd.units.atomic()
        pulse = lambda t: 30 * bump((t - 1.123) / 0.01)
        cases = [
            ({"V": lambda x, y: 3.0 * (x >= 0)}, 3, 1.5, "too long"),
            ({"V": lambda x, y: bump(x), "A": lambda x, y: (0, 0.1 * x)}, 2, 0.05, ""),
            ({"V": fd.TimeDependent(lambda t, x, y: pulse(t) * bump(x - 1))}, 2, 0.25, "too long"),
            ({"V": fd.Driven((pulse, lambda x, y: bump(x - 1)))}, 2, 0.25, "too long"),
            ({"V": fd.Driven((lambda t: t > 0, lambda x, y: bump(x - 1)))}, 1, 0.05, ""),
            ({"V": lambda x, y: 20 * bump((x - 7.1) / 0.02)}, 0.5, 0.05, "misses"),
            ({"V": lambda x, y: 0.2 * y}, 1, 0.05, "V jumps"),
            ({"V": lambda x, y: -bump(x), "absorber": fd.Absorber(5, axes=0), **atomic}, 1, 0.01, ""),
            ({"mass": lambda x, y: 0.2 * x, "center": 16}, 1, 0.05, "mass jumps"),
        ]
        for fields, t, dt, cause in cases:
            results, center = [], fields.pop("center", 1.3)
            for c in (None, comm):
                eq = fd.Dirac(fd.Grid([(-16, 16), (-4, 4)], (128, 8), comm=c), **fields)
                with warnings.catch_warnings(action="ignore"):
                    psi0 = fd.wave_packet(eq, (center, 0), (0.5, 0), (1.5, 1e3))
                with warnings.catch_warnings(record=True, action="always") as record:
                    sol = fd.solve(eq, psi0, t, dt, save_at=[t / 2, t])
                results.append((eq.grid.gather(sol.psi), [str(each.message)[:24] for each in record], record))
            (serial, said, record), (ours, heard, _) = results
            assert any(cause in str(each.message) for each in record) if cause else not said, (cause, said)
            assert (heard == said and distance(ours, serial) < 1e-11) if comm.rank == 0 else not heard, fields
        print("checked")
    """
    assert run_ranks(ranks, tmp_path, code).stdout.count("checked") == ranks
