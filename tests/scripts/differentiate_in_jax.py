"""Checks the portable kernels under JAX's transformations and on two devices, in the precision that is given."""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from reference import distance, matrices, rotated
from scipy.linalg import expm
from support import noisy

from fastdirac.kernels import portable

warnings.simplefilter("error")
DTYPE = sys.argv[1]
TOLERANCE = {"complex128": 1e-14, "complex64": 2e-6}[DTYPE]
jax.config.update("jax_enable_x64", DTYPE == "complex128")
SPINOR = np.array([0.5, 0.1j, -0.7, 0.3 + 0.4j])
ALPHA, BETA = matrices(4)
# The arguments are dt, V, three entries of A or k, and the mass. Each step has a matrix for all but dt.
STEPS = {
    "potential": (lambda psi, p: portable.potential_step(psi, p[0], p[1], p[2:5], p[5]), [np.eye(4), *-ALPHA, BETA]),
    "spectral": (lambda psi, p: portable.spectral_step(psi, p[0], tuple(p[2:5]), p[5]), [0 * BETA, *ALPHA, BETA]),
}
ANGLES = [0, 1e-30, 1e-12, 1e-6, 1e-3, 0.1, 0.999, 1, 1.001, 3]
POINTS = [[1, 0.3, *angle * np.array([0.1, -0.7, 0.5, 0.5])] for angle in ANGLES] + [[0, 1, 2, 3, 4, 5]]


def exact_derivatives(terms, p):
    """The exponential of a block-triangular matrix holds the derivatives of the exponential of its diagonal block."""
    H, zero = np.tensordot(p[1:], terms, 1), 0 * BETA
    X, slopes = p[0] * H, [H, *p[0] * np.array(terms)]

    def blocks(i, j):
        half_curvature = terms[i + j - 1] / 2 if (i == 0) != (j == 0) else zero
        return expm(-1j * np.block([[X, slopes[i], half_curvature], [zero, X, slopes[j]], [zero, zero, X]]))[:4]

    rows = np.array([[blocks(i, j) for j in range(6)] for i in range(6)])
    first, half = rows[:, 0, :, 4:8] @ SPINOR, rows[..., 8:] @ SPINOR
    return rows[0, 0, :, :4] @ SPINOR, first, half + half.swapaxes(0, 1)


def check_derivatives(name, step, terms):
    weights = np.array([0.2 - 0.5j, 0.6, 0.1j, -0.4 + 0.3j])

    def goal(p):
        return (step(jnp.asarray(SPINOR[:, None], DTYPE), p)[:, 0] @ weights).real

    def gradient_twice(p):
        value, gradient = jax.value_and_grad(goal)(p)
        return gradient, (value, gradient)

    derivatives, worst = jax.jit(jax.jacfwd(gradient_twice, has_aux=True)), np.zeros(3)
    for p in np.array(POINTS):
        hessian, (value, gradient) = derivatives(p)
        exact = [(each @ weights).real for each in exact_derivatives(terms, p)]
        pairs = zip((value, gradient, hessian), exact, strict=True)
        worst = np.maximum(worst, [abs(np.asarray(a) - b).max() / max(1, abs(b).max()) for a, b in pairs])
    print(name, "value, gradient and Hessian:", worst)
    assert np.all(worst < TOLERANCE)
    assert np.isfinite(derivatives(np.full(6, 1e3))[0]).all()  # where the series would overflow in single precision


def check_devices():
    eq, psi0 = noisy((4, 6), magnetic=False)
    V, k = eq.potentials()["V"], eq.grid.wavenumbers
    exact = rotated(np.exp(-0.3j * V) * psi0, 0.3, k, 0.5)

    def both(psi, dt, mass):
        return portable.spectral_step(portable.potential_step(psi, dt, V), dt, k, mass)

    mesh = jax.sharding.Mesh(jax.devices(), ["x"])
    for place in (jax.devices()[1], jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(None, "x"))):
        psi = jax.device_put(psi0.astype(DTYPE), place)
        for later in (both(psi, 0.3, 0.5), jax.jit(both)(psi, 0.3, 0.5)):
            assert (later.dtype, later.devices()) == (psi.dtype, psi.devices())
            assert distance(np.asarray(later), exact) < TOLERANCE
    ensemble = jax.jit(jax.vmap(both, (0, None, None)))(jnp.asarray([psi0, 2 * psi0], np.complex64), 0.3, 0.5)
    assert ensemble.dtype == np.complex64  # even where doubles are enabled
    assert distance(np.asarray(ensemble[1]), 2 * exact) < 1e-6


for name, (step, terms) in STEPS.items():
    check_derivatives(name, step, terms)
check_devices()
