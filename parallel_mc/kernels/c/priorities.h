/* The kernel of priority sampling. */

INLINE double addressed_uniform(uint64_t key, uint64_t place) {
    return from_bits(mix(key + place * 0x9e3779b97f4a7c15u) >> 12 | 0x3ff0000000000000u) - MOST;
}

KERNEL above_threshold(const Arg *arg) {
    const double *restrict values = arg[0].data, *restrict x = arg[1].data;
    const uint64_t key = *(const uint64_t *)arg[2].data;
    const double threshold = *(const double *)arg[3].data;
    const int64_t d = arg[1].shape[0], n = arg[1].shape[1];
    double *restrict row = arg[4].data;
    int64_t count = 0;
    for (int64_t first = 0; first < n; first += 64) {
        const int64_t size = MIN(64, n - first);
        uint64_t passed = 0; /* Each term sets one bit, so that the loop has no branch. */
        for (int64_t i = 0; i < size; i++)
            passed |= (uint64_t)(fabs(values[first + i]) > threshold * addressed_uniform(key, first + i)) << i;
        for (; passed; passed &= passed - 1, row += d + 2, count++) {
            const int64_t i = first + __builtin_ctzll(passed);
            row[0] = values[i];
            row[1] = fabs(values[i]) / addressed_uniform(key, i);
            for (int64_t j = 0; j < d; j++) row[2 + j] = x[j * n + i];
        }
    }
    *(int64_t *)arg[5].data = count;
}

#define PRIORITIES_KERNELS(X) X(above_threshold, "d1d2q1d1D2Q1")
