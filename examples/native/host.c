/* A C routine that owns a 2D state and advances it. */
#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fastdirac.h"

/* Starts from two Gaussians on (-8, 8)^2, and copies the result to `out`. */
int64_t run(fastdirac_advance advance, const void *plan, int64_t nx, int64_t ny, int64_t steps, double complex *out)
{
    const int64_t shape[] = {2, nx, ny};
    double complex(*psi)[nx][ny] = malloc(2 * sizeof *psi);
    if (!psi)
        return FASTDIRAC_NO_MEMORY;
    for (int c = 0; c < 2; c++)
        for (int64_t i = 0; i < nx; i++)
            for (int64_t j = 0; j < ny; j++) {
                double x = -8 + 16.0 * i / nx, y = -8 + 16.0 * j / ny;
                psi[c][i][j] = exp(-(x - c) * (x - c) - y * y / 2);
            }
    int64_t status = advance(plan, psi, 3, shape, steps);
    if (status == FASTDIRAC_OK)
        memcpy(out, psi, 2 * sizeof *psi);
    free(psi);
    return status;
}
