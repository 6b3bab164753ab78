/* Advancing a state from C or Fortran.
 *
 * The code behind the pointer is compiled by Numba, inside a Python interpreter. stepper.c_interface
 * gives `function` and `plan`. That object and the interpreter must stay alive while you call it.
 */
#ifndef FASTDIRAC_H
#define FASTDIRAC_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Only FASTDIRAC_OK means success. No status is 0, which an internal failure would return. */
enum fastdirac_status {
    FASTDIRAC_OK = 1,
    FASTDIRAC_BAD_SHAPE = -1,    /* psi is untouched */
    FASTDIRAC_BAD_STEPS = -2,    /* negative, or over 1e10; psi is untouched */
    FASTDIRAC_BAD_STATE = -3,    /* psi holds a NaN or an infinity, and is untouched */
    FASTDIRAC_DIVERGED = -4,     /* psi turned non-finite on the way */
    FASTDIRAC_NO_MEMORY = -5,
    FASTDIRAC_NULL_POINTER = -6
};

/* Advances psi in place by `steps` steps. Any number of threads may call it at once, on different states.
 *
 * psi is a C-ordered array of double complex, or of float complex if the stepper has dtype=np.complex64. That
 * type cannot be checked here. shape[0 .. ndim) is (components, n1, ..., nd), or
 * (count, components, n1, ..., nd) for an ensemble of states.
 * In Fortran a state is psi(nd, ..., n1, components), and `shape` keeps the C order.
 */
typedef int64_t (*fastdirac_advance)(const void *plan, void *psi, int64_t ndim, const int64_t *shape, int64_t steps);

#ifdef __cplusplus
}
#endif

#endif
