"""Solvers that share nothing with the library: explicit Dirac matrices, `eigh` and NumPy's FFT."""

from functools import lru_cache

import numpy as np

SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SPECTRA = {}  # of the dense Hamiltonians so far, since tests ask for one equation at several times


def matrices(components, ndim=2):
    if components == 2:
        return SIGMA[: max(2, ndim)], SIGMA[2]
    return np.array([np.kron(SIGMA[0], sigma) for sigma in SIGMA]), np.kron(SIGMA[2], np.eye(2))


def wavenumbers(grid):
    axes = [2 * np.pi * np.fft.fftfreq(n, (b - a) / n) for (a, b), n in zip(grid.bounds, grid.shape, strict=True)]
    return np.meshgrid(*axes, indexing="ij")


def velocity_matrices(eq):
    """vα + w for each direction, in units of 1/ε."""
    alpha, _ = matrices(eq.components, eq.grid.ndim)
    signs = np.diag([1, -1, -1, 1]) if eq.valleys == 2 else np.eye(eq.components)
    v = [*eq.velocity, 1, 1] if np.ndim(eq.velocity) else [eq.velocity] * 3
    w = [*np.ravel(eq.tilt), 0, 0]
    return [vj * a + wj * signs for a, vj, wj in zip(alpha, v, w, strict=False)]


def kinetic_symbol(eq):
    """iT at each wavenumber."""
    free = sum(k[..., None, None] * a for k, a in zip(wavenumbers(eq.grid), velocity_matrices(eq), strict=False))
    return free / eq.eps + eq.nu / (eq.delta * eq.eps**2) * matrices(eq.components)[1]


def potential_symbol(eq, t=0.0):
    """iW at each point."""
    basis = {"V": np.eye(eq.components), "mass": matrices(eq.components)[1] / eq.eps**2}
    basis |= {f"A{j + 1}": -a for j, a in enumerate(velocity_matrices(eq))}
    basis |= {f"terms[{i}]": matrix for i, (matrix, _) in enumerate(eq.terms)}
    fields = eq.potentials(t)
    terms = (
        np.broadcast_to(fields[name], eq.grid.shape)[..., None, None] * basis[name] for name in fields.keys() & basis
    )
    return sum(terms) / eq.delta


def uniform_part(eq, t=0.0):
    """Of the term with A in iW."""
    A = [np.ravel(eq.potentials(t).get(f"A{j + 1}", 0.0)) for j in range(3)]
    terms = (a[0] * (np.ptp(a) == 0) * matrix for a, matrix in zip(A, velocity_matrices(eq), strict=False))
    return -sum(terms) / eq.delta


def times(symbol, psi):
    return np.einsum("...ab,b...->a...", symbol, psi)


def in_fourier_space(symbol, psi):
    axes = tuple(range(1, psi.ndim))
    return np.fft.ifftn(times(symbol, np.fft.fftn(psi, axes=axes)), axes=axes)


@lru_cache(maxsize=4)
def eigensystem(data, dtype, shape):
    """The matrices come as bytes, so that the stages of a scheme share the result."""
    return np.linalg.eigh(np.frombuffer(data, dtype).reshape(shape))


def exponential(hermitian, s):
    values, vectors = eigensystem(hermitian.tobytes(), hermitian.dtype, hermitian.shape)
    return (vectors * np.exp(-1j * s * values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def rotated(psi, s, b, m):
    """exp(−is (b·α + mβ)) ψ, for numbers or arrays b that broadcast to the grid."""
    alpha, beta = matrices(len(psi))
    terms = (np.asarray(bj, float)[..., None, None] * a for bj, a in zip(b, alpha, strict=False))
    return times(exponential(sum(terms, m * beta + 0j), s), psi)


def strang(eq, psi, dt, steps):
    shift = uniform_part(eq)
    half, free = exponential(potential_symbol(eq) - shift, dt / 2), exponential(kinetic_symbol(eq) + shift, dt)
    for _ in range(steps):
        psi = times(half, in_fourier_space(free, times(half, psi)))
    return psi


def splitting(eq, psi, dt, stages, rate=None):
    """Without gradient terms. A uniform A goes into T if `rate(t)` gives the derivative of its `uniform_part`."""
    t, shift = 0.0, uniform_part(eq) if rate else 0
    for kind, weight, _ in stages:
        if kind == "T":
            psi, t = in_fourier_space(exponential(kinetic_symbol(eq) + shift, weight * dt), psi), t + weight * dt
        else:
            W, damping = (
                potential_symbol(eq, t) - (uniform_part(eq, t) if rate else 0),
                eq.potentials(t).get("absorption", 0),
            )
            psi = times(exponential(W, weight * dt), psi) * np.exp(-weight * dt * damping)
            shift = shift + weight * dt * rate(t) if rate else 0
    return psi


def dense_hamiltonian(eq):
    """i(T + W) as a matrix."""
    shape = (eq.components, *eq.grid.shape)
    T, W = kinetic_symbol(eq), potential_symbol(eq)
    basis = np.eye(np.prod(shape), dtype=complex).reshape(-1, *shape)
    return np.array([(in_fourier_space(T, e) + times(W, e)).ravel() for e in basis]).T


def dense_solution(eq, psi, t):
    key = kinetic_symbol(eq).shape, kinetic_symbol(eq).tobytes(), potential_symbol(eq).tobytes()
    if key not in SPECTRA:
        SPECTRA[key] = np.linalg.eigh(dense_hamiltonian(eq))
    values, vectors = SPECTRA[key]
    return (vectors @ (np.exp(-1j * t * values) * (vectors.conj().T @ psi.ravel()))).reshape(psi.shape)


def cubic_terms(eq, psi):
    """Their part of Hψ."""
    (alpha, beta), cubic = matrices(eq.components), eq.nonlinearity
    rho, scalar, current = ((psi.conj() * times(m, psi)).sum(axis=0).real for m in (beta @ beta, beta, alpha[0]))
    thirring = rho * psi - current * times(alpha[0], psi)
    return cubic.scalar * scalar * times(beta, psi) + cubic.density * rho * psi + cubic.thirring * thirring


def nonlinear_solution(eq, psi, t):
    return with_integrals(eq, psi, t, weights=[])[0]


def with_integrals(eq, psi, t, weights):
    """The state, and ∫∫ weight |ψ|² dx dt for each weight. By SciPy's DOP853, with no splitting."""
    from scipy.integrate import solve_ivp

    T, damping = kinetic_symbol(eq), eq.potentials().get("absorption", 0)

    def rate(s, flat):
        u = flat[: psi.size].reshape(psi.shape)
        frequency = in_fourier_space(T, u) + times(potential_symbol(eq, s), u)
        if eq.nonlinearity:
            frequency += cubic_terms(eq, u) / eq.delta
        return np.r_[(-1j * frequency - damping * u).ravel(), [np.sum(w * abs(u) ** 2) for w in weights]]

    end = solve_ivp(rate, (0, t), np.r_[psi.ravel(), np.zeros(len(weights))], "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
    return end[: psi.size].reshape(psi.shape), end[psi.size :].real * np.prod(eq.grid.spacing)


def distance(a, b):
    return np.linalg.norm((a - b).ravel()) / np.linalg.norm(b.ravel())
