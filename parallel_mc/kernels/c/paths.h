/* The bookkeeping of one step of a walk. Late steps have few particles, so the cost of a call matters. */

KERNEL carry_weights(const Arg *arg) {
    const double *factors = arg[0].data;
    double *weights = arg[1].data, *found = arg[4].data, lightest = HUGE_VAL, heaviest = 0;
    int64_t *roots = arg[2].data, *rows = arg[3].data, kept = 0;
    for (int64_t i = 0, n = arg[0].size; i < n; i++) {
        weights[kept] = weights[i] * factors[i], roots[kept] = roots[i], rows[kept] = i;
        kept += factors[i] != 0;
    }
    if (kept < arg[0].size) weights[kept] = roots[kept] = rows[kept] = 0; /* The branchless loop may write here. */
    for (int64_t i = 0; i < kept; i++) {
        const double size = fabs(weights[i]);
        lightest = MIN(size, lightest), heaviest = MAX(size, heaviest);
    }
    found[0] = kept, found[1] = lightest, found[2] = heaviest;
}

KERNEL add_scores(const Arg *arg) {
    const int64_t n = arg[0].shape[0], k = arg[0].shape[1], paths = arg[3].shape[1], *roots = arg[2].data;
    const double *scores = arg[0].data, *weights = arg[1].data;
    double *totals = arg[3].data;
    if (k <= 8) {
        for (int64_t c = 0; c < k; c++)
            for (int64_t i = 0; i < n; i++) totals[c * paths + roots[i]] += weights[i] * scores[i * k + c];
        return;
    }
    for (int64_t i = 0; i < n; i++) /* Wide scores are often histograms, with one nonzero entry in each row. */
        for (int64_t c = 0; c < k; c++)
            if (scores[i * k + c] != 0) totals[c * paths + roots[i]] += weights[i] * scores[i * k + c];
}

#define PATHS_KERNELS(X) \
    X(carry_weights, "d1D1Q1Q1D1") \
    X(add_scores, "d2d1q1D2")
