/* Heavy and light tails for normal points. */

typedef struct {
    double t[TILE], ratio[TILE], rate[TILE], log_jacobian[TILE];
} Curve;

/* From t, which is negative nowhere unless `has_light`. Rounding in u cancels between its logarithm and u - 1. */
INLINE void curve_tile(Curve *restrict c, int64_t count, int has_light, int64_t m) {
    double u[TILE], logs[TILE];
    for (int64_t i = 0; i < m; i++) c->t[i] = clip(c->t[i], -300, 1e300);
    for (int64_t i = 0; i < m; i++) u[i] = -c->t[i];
    if (has_light) exp_tile(u, m);
    for (int64_t i = 0; i < m; i++) logs[i] = u[i] = pick(c->t[i] < 0, u[i], 1 + c->t[i]);
    log_tile(logs, m);
    for (int64_t i = 0; i < m; i++) {
        const double ratio = pick(c->t[i] < 0, u[i] - 1, logs[i]) / pick(c->t[i] < 0, logs[i], u[i] - 1);
        c->log_jacobian[i] = c->ratio[i] = pick(u[i] == 1, 1, ratio);
        c->rate[i] = pick(c->t[i] < 0, u[i], 1 / u[i]);
    }
    log_tile(c->log_jacobian, m);
    const double power = count / 2. - 1;
    for (int64_t i = 0; i < m; i++) c->log_jacobian[i] = power * c->log_jacobian[i] + pick(c->t[i] < 0, logs[i], -logs[i]);
}

INLINE void curve_of_row(Curve *restrict c, const double *w, double below, double above, int64_t m) {
    for (int64_t i = 0; i < m; i++) c->t[i] = (w[i] < 0 ? below : above) * (w[i] * w[i]);
    curve_tile(c, 1, below < 0 || above < 0, m);
}

INLINE double bend(const Curve *c, int64_t i, int64_t count) {
    return (count / 2. - 1) * (c->rate[i] / c->ratio[i] - 1) + pick(c->t[i] < 0, -c->t[i], c->rate[i] - 1);
}

KERNEL give_tails(const Arg *arg) {
    const int64_t *tailed = arg[0].data, *span = arg[3].data, d = arg[4].shape[0], n = arg[4].shape[1];
    const double *tails = arg[1].data, *radial = arg[2].data;
    double squares[TILE];
    Curve c;
    for (int64_t at = span[0]; at < span[1]; at += TILE) {
        const int64_t m = MIN(TILE, span[1] - at);
        double *restrict w = (double *)arg[4].data + at, *restrict out = (double *)arg[5].data + at - span[0];
        for (int64_t i = 0; i < m; i++) squares[i] = 0;
        for (int64_t j = 0; j < d; j++)
            for (int64_t i = 0; i < m; i++) squares[i] += w[j * n + i] * w[j * n + i];
        for (int64_t i = 0; i < m; i++) out[i] -= squares[i] / 2;
        if (radial[0]) {
            for (int64_t i = 0; i < m; i++) c.t[i] = -radial[0] * squares[i];
            curve_tile(&c, d, 1, m);
            for (int64_t i = 0; i < m; i++) out[i] -= c.log_jacobian[i], squares[i] = sqrt(c.ratio[i] / radial[1]);
            for (int64_t j = 0; j < d; j++)
                for (int64_t i = 0; i < m; i++) w[j * n + i] *= squares[i];
        }
        for (const int64_t *j = tailed; j < tailed + arg[0].size; j++) {
            double *row = w + *j * n;
            curve_of_row(&c, row, -tails[*j], -tails[d + *j], m);
            for (int64_t i = 0; i < m; i++) out[i] -= c.log_jacobian[i], row[i] *= sqrt(c.ratio[i]);
        }
    }
}

/* Until the radial curve is known, a tailed row's two rows of `by_tails` hold the two parts of its derivative. */
INLINE void finish_slopes(const Arg *arg, const double *restrict by_square, int64_t at, int64_t m) {
    const int64_t *tailed = arg[0].data, count = arg[0].size, d = arg[4].shape[0], n = arg[4].shape[1];
    for (int64_t j = 0, t = 0; j < d; j++) {
        const double *w = (double *)arg[4].data + j * n + at;
        double *restrict by_w = (double *)arg[6].data + j * n + at;
        if (t == count || tailed[t] != j) {
            for (int64_t i = 0; i < m; i++) by_w[i] = 2 * by_square[i] * w[i];
            continue;
        }
        double *restrict below = (double *)arg[7].data + t++ * n + at, *restrict above = below + count * n;
        for (int64_t i = 0; i < m; i++) {
            const double by_log_k = by_square[i] * below[i] + above[i];
            by_w[i] = 2 * (by_square[i] * by_w[i] + above[i] / (w[i] * w[i] + 1e-300)) * w[i];
            below[i] = pick(w[i] < 0, by_log_k, 0), above[i] = pick(w[i] < 0, 0, by_log_k);
        }
    }
}

INLINE void density_of_tails(const Arg *arg, const int with_slopes) {
    const int64_t *tailed = arg[0].data, count = arg[0].size, *span = arg[3].data, d = arg[4].shape[0], n = arg[4].shape[1];
    const double *tails = arg[1].data, *radial = arg[2].data;
    double squares[TILE], by_square[TILE];
    Curve c;
    for (int64_t at = span[0]; at < span[1]; at += TILE) {
        const int64_t m = MIN(TILE, span[1] - at);
        double *restrict out = (double *)arg[5].data + at - span[0];
        for (int64_t i = 0; i < m; i++) squares[i] = 0, by_square[i] = -0.5;
        for (int64_t j = 0, t = 0; j < d; j++) {
            const double *w = (double *)arg[4].data + j * n + at;
            if (t == count || tailed[t] != j) {
                for (int64_t i = 0; i < m; i++) squares[i] += w[i] * w[i];
                continue;
            }
            curve_of_row(&c, w, tails[j], tails[d + j], m);
            for (int64_t i = 0; i < m; i++) squares[i] += w[i] * w[i] * c.ratio[i], out[i] += c.log_jacobian[i];
            if (with_slopes) {
                double *restrict below = (double *)arg[7].data + t * n + at, *restrict above = below + count * n;
                for (int64_t i = 0; i < m; i++) below[i] = w[i] * w[i] * (c.rate[i] - c.ratio[i]), above[i] = bend(&c, i, 1);
                memcpy((double *)arg[6].data + j * n + at, c.rate, m * sizeof *c.rate);
            }
            t++;
        }
        double *restrict by_radial = with_slopes ? (double *)arg[7].data + 2 * count * n + at : NULL;
        if (radial[0]) {
            for (int64_t i = 0; i < m; i++) squares[i] = squares[i] * radial[1] + 1e-300, c.t[i] = radial[0] * squares[i];
            curve_tile(&c, d, 0, m);
            for (int64_t i = 0; with_slopes && i < m; i++) {
                const double own = bend(&c, i, d), by_log_square = own - c.rate[i] * squares[i] / 2;
                by_radial[i] = own - squares[i] * (c.rate[i] - c.ratio[i]) / 2 + radial[2] * (by_log_square + d / 2.);
                by_square[i] = by_log_square / squares[i] * radial[1];
            }
            for (int64_t i = 0; i < m; i++) squares[i] *= c.ratio[i], out[i] += c.log_jacobian[i];
        } else if (with_slopes) {
            memset(by_radial, 0, m * sizeof *by_radial);
        }
        for (int64_t i = 0; i < m; i++) out[i] = out[i] - squares[i] / 2 > -INFINITY ? out[i] - squares[i] / 2 : -INFINITY;
        if (with_slopes) finish_slopes(arg, by_square, at, m);
    }
}

KERNEL tailed_density(const Arg *arg) { density_of_tails(arg, 0); }

KERNEL tailed_slopes(const Arg *arg) { density_of_tails(arg, 1); }

#define TAILS_KERNELS(X) \
    X(give_tails, "q1d2d1q1D2D1") \
    X(tailed_density, "q1d2d1q1d2D1") \
    X(tailed_slopes, "q1d2d1q1d2D1D2D2")
