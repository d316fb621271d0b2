/* The exponential, and the normal distribution in one and many dimensions, in forms that vectorise. */

#define LOG_ROOT_2PI 0x1.d67f1c864beb4p-1
#define LN2 0x1.62e42fefa39efp-1
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ROUNDER 0x1.8p52

/* Horner's rule, four terms a pass over the tile, so that no step waits for the one before it. */
INLINE void polynomial(const double *terms, int64_t count, const double *restrict t, double *restrict p, int64_t m) {
    for (int64_t i = 0; i < m; i++) p[i] = ((terms[0] * t[i] + terms[1]) * t[i] + terms[2]) * t[i] + terms[3];
    for (const double *c = terms + 4; c < terms + count; c += 4) {
        const double c0 = c[0], c1 = c[1], c2 = c[2], c3 = c[3];
        for (int64_t i = 0; i < m; i++) p[i] = (((p[i] * t[i] + c0) * t[i] + c1) * t[i] + c2) * t[i] + c3;
    }
}

/* exp(x) is power * (1 + excess), where `power` is a power of two. x must lie within 700 of 0. */
INLINE void exp_parts(const double *restrict x, double *restrict power, double *restrict excess, int64_t m) {
    static const double terms[] = {1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040,
                                   1. / 720,       1. / 120,      1. / 24,      1. / 6,      1. / 2,     1.};
    double r[TILE];
    for (int64_t i = 0; i < m; i++) {
        const double shifted = x[i] * 0x1.71547652b82fep0 + ROUNDER, k = shifted - ROUNDER;
        r[i] = x[i] - k * LN2_HIGH - k * LN2_LOW;
        power[i] = from_bits((to_bits(shifted) + 1023) << 52);
    }
    polynomial(terms, 8, r, excess, m);
    for (int64_t i = 0; i < m; i++)
        excess[i] = ((((excess[i] * r[i] + terms[8]) * r[i] + terms[9]) * r[i] + terms[10]) * r[i] + terms[11]) * r[i];
}

INLINE void exp_tile(double *restrict x, int64_t m) {
    const double most = opaque(700);
    double power[TILE], excess[TILE];
    for (int64_t i = 0; i < m; i++) x[i] = clip(x[i], -most, most);
    exp_parts(x, power, excess, m);
    for (int64_t i = 0; i < m; i++) x[i] = pick(x[i] > -700, power[i] * (excess[i] + 1), 0);
}

/* The power of two that the exponent bits of a double stand for. A plain conversion would not be vectorised. */
INLINE double unbiased(uint64_t exponent) { return from_bits(exponent | to_bits(0x1p52)) - (0x1p52 + 1023); }

INLINE void log_tile(double *restrict x, int64_t m) {
    static const double terms[] = {2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5};
    double s[TILE], square[TILE], p[TILE];
    for (int64_t i = 0; i < m; i++) {
        const uint64_t bits = to_bits(x[i]), biased = (bits + 0x00095f6200000000u) >> 52;
        const double mantissa = from_bits(bits - ((biased - 1023) << 52));
        x[i] = unbiased(biased);
        s[i] = (mantissa - 1) / (mantissa + 1);
        square[i] = s[i] * s[i];
    }
    polynomial(terms, 8, square, p, m);
    for (int64_t i = 0; i < m; i++) x[i] = x[i] * LN2 + s[i] * ((p[i] * square[i] + 2. / 3) * square[i] + 2);
}

static double log_of(double x) {
    log_tile(&x, 1);
    return x;
}

KERNEL exponential(const Arg *arg) {
    for (int64_t at = 0; at < arg[0].size; at += TILE) exp_tile((double *)arg[0].data + at, MIN(TILE, arg[0].size - at));
}

KERNEL add_exponentials(const Arg *arg) {
    const double offset = *(double *)arg[1].data;
    double ratio[TILE];
    for (int64_t at = 0; at < arg[0].size; at += TILE) {
        const int64_t m = MIN(TILE, arg[0].size - at);
        const double *logs = (double *)arg[0].data + at;
        double *restrict top = (double *)arg[2].data + at, *restrict sum = (double *)arg[3].data + at;
        for (int64_t i = 0; i < m; i++) ratio[i] = -fabs(logs[i] + offset - top[i]);
        exp_tile(ratio, m);
        for (int64_t i = 0; i < m; i++) {
            const int is_larger = logs[i] + offset > top[i];
            sum[i] = pick(is_larger, sum[i] * ratio[i] + 1, sum[i] + ratio[i]);
            top[i] = pick(is_larger, logs[i] + offset, top[i]);
        }
    }
}

#define KNOT_SHIFT 45 /* A knot of the table of quantiles has zeros in this many of its lowest bits. */

/* Gathers are slow on most processors, so a pass of its own copies each point's row of the table with one load. */
KERNEL normal_quantile(const Arg *arg) {
    const double *table = arg[0].data, least = opaque(0x1p-53);
    uint64_t row[TILE];
    double step[TILE], knots[2 * TILE];
    for (int64_t at = 0; at < arg[1].size; at += TILE) {
        double *restrict u = (double *)arg[1].data + at;
        const int64_t m = MIN(TILE, arg[1].size - at);
        for (int64_t i = 0; i < m; i++) {
            const double tail = MAX(MIN(u[i], 1 - u[i]), least);
            const uint64_t knot = (to_bits(tail) + (1ull << (KNOT_SHIFT - 1))) >> KNOT_SHIFT;
            step[i] = tail - from_bits(knot << KNOT_SHIFT);
            row[i] = 2 * (knot - (to_bits(0x1p-53) >> KNOT_SHIFT));
        }
#pragma GCC unroll 8
        for (int64_t i = 0; i < m; i++) memcpy(knots + 2 * i, table + row[i], 2 * sizeof *knots);
        for (int64_t i = 0; i < m; i++) {
            const double z = knots[2 * i], s = step[i] * knots[2 * i + 1], square = z * z;
            const double third = square * (1. / 3) + 1. / 6, fourth = z * (square * 0.25 + 7. / 24);
            u[i] = copysign(z + s * (1 + s * (z * 0.5 + s * (third + s * fourth))), u[i] - 0.5);
        }
    }
}

KERNEL normal_cdf(const Arg *arg) {
    const double least = opaque(LEAST), most = opaque(MOST), top = *(double *)arg[1].data;
    double bell[TILE], inverse[TILE], t[TILE], p[TILE];
    for (int64_t at = 0; at < arg[2].size; at += TILE) {
        double *restrict z = (double *)arg[2].data + at;
        const int64_t m = MIN(TILE, arg[2].size - at);
        for (int64_t i = 0; i < m; i++) {
            bell[i] = -0.5 * z[i] * z[i];
            inverse[i] = 1 / (fabs(z[i]) + 5);
            t[i] = 1 - 10 * inverse[i];
        }
        exp_tile(bell, m);
        polynomial(arg[0].data, arg[0].size, t, p, m);
        for (int64_t i = 0; i < m; i++) {
            const double tail = MAX(bell[i] * p[i] * inverse[i], least);
            z[i] = MIN(pick(z[i] < 0, tail, top - tail), most);
        }
    }
}

/* Rows of a square matrix times the columns of a tile whose rows are TILE apart. */
INLINE void row_times_tile(const double *row, int64_t d, const double *restrict tile, double *restrict out, int64_t m) {
    for (int64_t i = 0; i < m; i++) out[i] = 0;
    int64_t l = 0;
    for (; l + 4 <= d; l += 4) {
        const double *x = tile + l * TILE, a = row[l], b = row[l + 1], c = row[l + 2], e = row[l + 3];
        for (int64_t i = 0; i < m; i++)
            out[i] = out[i] + a * x[i] + b * x[TILE + i] + c * x[2 * TILE + i] + e * x[3 * TILE + i];
    }
    for (; l < d; l++)
        for (int64_t i = 0; i < m; i++) out[i] += row[l] * tile[l * TILE + i];
}

#define MAX_FULL 64 /* A Gaussian with a full matrix has at most so many axes. */

KERNEL affine(const Arg *arg) {
    const int64_t *offsets = arg[2].data, d = arg[3].shape[0], n = arg[3].shape[1], columns = arg[1].shape[2];
    double *z = arg[3].data, tile[MAX_FULL * TILE], sum[TILE];
    for (int64_t s = 0; s < arg[0].shape[0]; s++) {
        const double *mean = (double *)arg[0].data + s * d, *matrix = (double *)arg[1].data + s * d * columns;
        for (int64_t at = offsets[s]; at < offsets[s + 1]; at += TILE) {
            const int64_t m = MIN(TILE, offsets[s + 1] - at);
            for (int64_t j = 0; columns > 1 && j < d; j++) memcpy(tile + j * TILE, z + j * n + at, m * sizeof *z);
            for (int64_t j = 0; j < d; j++) {
                row_times_tile(matrix + j * columns, columns, columns > 1 ? tile : z + j * n + at, sum, m);
                for (int64_t i = 0; i < m; i++) z[j * n + at + i] = sum[i] + mean[j];
            }
        }
    }
}

KERNEL distances(const Arg *arg) {
    const int64_t d = arg[2].shape[0], n = arg[2].shape[1], columns = arg[1].shape[2];
    const double *z = arg[2].data;
    double tile[MAX_FULL * TILE], sum[TILE];
    for (int64_t at = 0; at < n; at += TILE) {
        const int64_t m = MIN(TILE, n - at);
        for (int64_t s = 0; s < arg[0].shape[0]; s++) {
            const double *mean = (double *)arg[0].data + s * d, *matrix = (double *)arg[1].data + s * d * columns;
            double *restrict out = (double *)arg[3].data + s * n + at;
            for (int64_t i = 0; i < m; i++) out[i] = 0;
            for (int64_t j = 0; j < d; j++) {
                double *restrict centred = tile + (columns > 1 ? j * TILE : 0);
                for (int64_t i = 0; i < m; i++) centred[i] = z[j * n + at + i] - mean[j];
                row_times_tile(matrix + j * columns, MIN(columns, j + 1), tile, sum, m);
                for (int64_t i = 0; i < m; i++) out[i] += sum[i] * sum[i];
            }
        }
    }
}

#define NORMAL_KERNELS(X) \
    X(exponential, "D*") \
    X(add_exponentials, "d1d1D1D1") \
    X(normal_quantile, "d2D*") \
    X(normal_cdf, "d1d1D*") \
    X(affine, "d2d3q1D2") \
    X(distances, "d2d3d2D2")
