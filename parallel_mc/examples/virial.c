/* A compiled integrand: the volume of the arrangements in which hard spheres all overlap one another.
 *
 *     cc -O2 -shared -fPIC virial.c -o libvirial.so
 *     python -m parallel_mc.run libvirial.so:f --dim 6
 *
 * The spheres have diameter 1. One sits at the origin, and three coordinates place each of the others in the cube
 * from -1 to 1. With --dim 3 the value is 4 pi / 3, twice the second virial coefficient of the gas. With --dim 6 it
 * is 5 pi^2 / 6 = 8.2246703, three times the third.
 */
#include <stdint.h>

/* Coordinate j of point i is x[j*n + i], and its value goes into out[i]. */
void f(int64_t n, int64_t d, const double *x, double *out)
{
    const int64_t spheres = d / 3;
    for (int64_t i = 0; i < n; i++) {
        double value = 1;
        for (int64_t a = 0; a < spheres && value; a++) {
            value *= 8; /* the volume of a sphere's cube */
            for (int64_t b = -1; b < a; b++) { /* sphere -1 is the one at the origin */
                double square = 0;
                for (int64_t k = 0; k < 3; k++) {
                    const double other = b < 0 ? 0.5 : x[(3 * b + k) * n + i];
                    const double gap = 2 * (x[(3 * a + k) * n + i] - other);
                    square += gap * gap;
                }
                value *= square < 1;
            }
        }
        out[i] = value;
    }
}
