/* The curve that gives normal points heavy or light tails. ../twins/tails.py defines it. */

typedef struct {
    double t[TILE], ratio[TILE], log_rate[TILE], growth[TILE];
} __attribute__((aligned(64))) Curve;

/* The flags are constants. For a heavy tail, the rounding of 1 + t cancels between its logarithm and its rise above 1. */
INLINE void curve_of_kinds(Curve *restrict c, const int has_light, const int has_heavy, int64_t m) {
    const double least = opaque(0x1p-52), most_light = opaque(300), most_heavy = opaque(1e300);
    double power[TILE], excess[TILE], logs[TILE];
    for (int64_t i = 0; i < m; i++) {
        if (has_light) c->log_rate[i] = clip(-c->t[i], least, most_light);
        if (has_heavy) c->growth[i] = logs[i] = 1 + clip(c->t[i], least, most_heavy);
    }
    if (has_light) exp_parts(c->log_rate, power, excess, m);
    if (has_heavy) log_tile(logs, m);
    for (int64_t i = 0; i < m; i++) {
        const int is_light = has_light && (!has_heavy || c->t[i] < 0);
        const double rise = has_light ? power[i] * excess[i] + (power[i] - 1) : 0, log_growth = has_heavy ? logs[i] : 0;
        c->ratio[i] = pick(is_light, rise, log_growth) / pick(is_light, c->log_rate[i], c->growth[i] - 1);
        c->log_rate[i] = pick(is_light, c->log_rate[i], -log_growth);
        c->growth[i] = pick(is_light, 1 + rise, c->growth[i]);
    }
}

/* Fills in a curve from its t, which is k w^2 for one of two values of k. */
KERNEL curve_tile(Curve *restrict c, double k, double other_k, int64_t m) {
    if (k >= 0 && other_k >= 0)
        curve_of_kinds(c, 0, 1, m);
    else if (k <= 0 && other_k <= 0)
        curve_of_kinds(c, 1, 0, m);
    else
        curve_of_kinds(c, 1, 1, m);
}

INLINE void curve_of_row(Curve *restrict c, const double *restrict w, double below, double above, int64_t m) {
    for (int64_t i = 0; i < m; i++) c->t[i] = (w[i] < 0 ? below : above) * (w[i] * w[i]);
    curve_tile(c, below, above, m);
}

/* The curve of the squared lengths of d coordinates. The logarithm of its Jacobian goes into `log_jacobian`. */
INLINE void curve_of_length(Curve *restrict c, const double *restrict squares, double k, int64_t d,
                            double *restrict log_jacobian, int64_t m) {
    for (int64_t i = 0; i < m; i++) c->t[i] = k * squares[i];
    curve_tile(c, k, k, m);
    memcpy(log_jacobian, c->ratio, m * sizeof *log_jacobian);
    log_tile(log_jacobian, m);
    for (int64_t i = 0; i < m; i++) log_jacobian[i] = (d / 2. - 1) * log_jacobian[i] + c->log_rate[i];
}

INLINE double rate_of(const Curve *c, int64_t i) { return pick(c->t[i] < 0, c->growth[i], 1 / c->growth[i]); }

INLINE double bend_of(const Curve *c, int64_t i, double rate, int64_t d) {
    return (d / 2. - 1) * (rate / c->ratio[i] - 1) + pick(c->t[i] < 0, c->log_rate[i], rate - 1);
}

/* The product of the Jacobians of several rows, as exp(logs) / sqrt(mantissa). It needs only one logarithm in all. */
typedef struct {
    double logs[TILE], mantissa[TILE];
} __attribute__((aligned(64))) Jacobian;

INLINE void start_jacobian(Jacobian *restrict product, int64_t m) {
    for (int64_t i = 0; i < m; i++) product->logs[i] = 0, product->mantissa[i] = 1;
}

INLINE void multiply_jacobian(Jacobian *restrict product, const Curve *restrict c, int64_t m) {
    for (int64_t i = 0; i < m; i++) {
        const uint64_t bits = to_bits(product->mantissa[i] * c->ratio[i]);
        product->mantissa[i] = from_bits((bits & 0x000fffffffffffffu) | to_bits(1));
        product->logs[i] += c->log_rate[i] - unbiased(bits >> 52) * (LN2 / 2);
    }
}

/* Leaves the logarithm of the whole product in `logs`. */
INLINE void finish_jacobian(Jacobian *restrict product, int64_t m) {
    log_tile(product->mantissa, m);
    for (int64_t i = 0; i < m; i++) product->logs[i] -= product->mantissa[i] / 2;
}
