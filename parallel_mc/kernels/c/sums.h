/* Kernels that add up. Long sums run in LANES interleaved parts, whatever the processor's vector width. */

#define LANES 16

#define LANE_SUM(total, count, term)                                        \
    do {                                                                    \
        double lane[LANES] = {0};                                           \
        int64_t base = 0;                                                   \
        for (; base + LANES <= (count); base += LANES)                      \
            _Pragma("GCC unroll 1") for (int l = 0; l < LANES; l++) {       \
                const int64_t i = base + l;                                 \
                lane[l] += (term);                                          \
            }                                                               \
        for (int64_t i = base; i < (count); i++) lane[i - base] += (term);  \
        total = 0;                                                          \
        for (int l = 0; l < MIN(LANES, count); l++) total += lane[l];       \
    } while (0)

KERNEL moments(const Arg *arg) {
    const int64_t *offsets = arg[1].data, k = arg[0].shape[0], n = arg[0].shape[1], segments = arg[1].size - 1;
    double *means = arg[2].data, *spreads = arg[3].data, *sums = arg[4].data;
    for (int64_t c = 0; c < k; c++) {
        const double *row = (double *)arg[0].data + c * n;
        double total = 0, square = 0, sum;
        for (int64_t s = 0; s < segments; s++) {
            const double *y = row + offsets[s], pivot = y[0];
            const int64_t count = offsets[s + 1] - offsets[s];
            LANE_SUM(sum, count, y[i] - pivot);
            const double mean = pivot + sum / count;
            LANE_SUM(sum, count, (y[i] - mean) * (y[i] - mean));
            means[s * k + c] = mean, spreads[s * k + c] = sum;
            total += count * mean, square += sum + count * mean * mean;
        }
        LANE_SUM(sum, n, fabs(row[i]));
        sums[c] = total, sums[k + c] = square, sums[2 * k + c] = sum;
    }
}

/* Puts x in place of the least element of a heap. */
INLINE void replace_least(double *heap, int64_t size, double x) {
    int64_t at = 0;
    for (int64_t child = 1; child < size; at = child, child = 2 * at + 1) {
        child += child + 1 < size && heap[child + 1] < heap[child];
        if (heap[child] >= x) break;
        heap[at] = heap[child];
    }
    heap[at] = x;
}

#define GROUPS 256
#define STRIDE 16

/* A deviation that `count` others reach: the one of that rank among the largest of interleaved groups. */
INLINE double lower_bound(const double *y, const int64_t *offsets, int64_t segments, const double *means, int64_t k,
                          int64_t count) {
    double tops[GROUPS] = {0}, bound = 0;
    for (int64_t s = 0; s < segments; s++)
        for (int64_t at = offsets[s]; at < offsets[s + 1];) {
            const int64_t first = at % GROUPS, m = MIN(GROUPS - first, offsets[s + 1] - at);
            const double mean = means[s * k];
            for (int64_t i = 0; i < m; i++) tops[first + i] = MAX(fabs(y[at + i] - mean), tops[first + i]);
            at += m;
        }
    for (int64_t g = 0; g < GROUPS; g++) {
        if (tops[g] <= bound) continue;
        int64_t reached = 0;
        for (int64_t i = 0; i < GROUPS; i++) reached += tops[i] >= tops[g];
        if (reached >= count) bound = tops[g];
    }
    return bound;
}

KERNEL extremes(const Arg *arg) {
    const int64_t *offsets = arg[1].data, k = arg[0].shape[0], n = arg[0].shape[1], size = arg[3].shape[1];
    const int64_t segments = arg[1].size - 1;
    for (int64_t c = 0; c < k; c++) {
        const double *y = (double *)arg[0].data + c * n, *means = (double *)arg[2].data + c;
        double *heap = (double *)arg[3].data + c * size;
        const double bound = lower_bound(y, offsets, segments, means, k, size);
        for (int64_t i = 0; i < size; i++) heap[i] = bound;
        for (int64_t s = 0; s < segments; s++) {
            const double mean = means[s * k];
            for (int64_t at = offsets[s]; at < offsets[s + 1]; at += STRIDE) {
                const int64_t m = MIN(STRIDE, offsets[s + 1] - at);
                const double least = heap[0];
                int64_t above = m < STRIDE ? (1 << m) - 1 : 0;
                if (m == STRIDE)
                    _Pragma("GCC unroll 1") for (int64_t i = 0; i < STRIDE; i++)
                        above |= (int64_t)(fabs(y[at + i] - mean) > least) << i;
                for (; above; above &= above - 1) {
                    const double deviation = fabs(y[at + __builtin_ctzll(above)] - mean);
                    if (deviation > heap[0]) replace_least(heap, size, deviation);
                }
            }
        }
    }
}

KERNEL bin_sums(const Arg *arg) {
    const int64_t d = arg[0].shape[0], n = arg[0].shape[1], bins = arg[2].shape[1];
    const double *weight = arg[1].data;
    for (int64_t j = 0; j < d; j++) {
        const double *u = (double *)arg[0].data + j * n;
        double *restrict out = (double *)arg[2].data + 2 * j * bins;
        for (int64_t i = 0; i < n; i++) {
            const int64_t bin = (int64_t)(u[i] * bins);
            out[2 * bin] += 1, out[2 * bin + 1] += weight[i];
        }
    }
}

KERNEL half_sums(const Arg *arg) {
    const int64_t d = arg[0].shape[0], n = arg[0].shape[1], columns = arg[3].shape[1], *cell = arg[1].data;
    const double *u = arg[0].data, *middle = arg[2].data;
    for (int64_t i = 0; i < n; i++) {
        if (cell[i] < 0) continue;
        const double *restrict term = (double *)arg[3].data + i * columns;
        for (int64_t j = 0, at = cell[i] * d; j < d; j++, at++) {
            double *restrict out = (double *)arg[4].data + (2 * at + (u[j * n + i] >= middle[at])) * columns;
            for (int64_t c = 0; c < columns; c++) out[c] += term[c];
        }
    }
}

KERNEL scatter(const Arg *arg) {
    const int64_t d = arg[0].shape[0], n = arg[0].shape[1], columns = arg[3].shape[2];
    const double *z = arg[0].data;
    double tile[MAX_FULL * TILE], weighted[TILE], sum;
    for (int64_t at = 0; at < n; at += TILE) {
        const int64_t m = MIN(TILE, n - at);
        for (int64_t s = 0; s < arg[1].shape[0]; s++) {
            const double *weight = (double *)arg[1].data + s * n + at, *mean = (double *)arg[2].data + s * d;
            for (int64_t j = 0; j < d; j++) {
                double *centred = tile + (columns > 1 ? j * TILE : 0);
                double *out = (double *)arg[3].data + (s * d + j) * columns;
                for (int64_t i = 0; i < m; i++) weighted[i] = weight[i] * (centred[i] = z[j * n + at + i] - mean[j]);
                for (int64_t c = 0; c < MIN(columns, j + 1); c++) {
                    LANE_SUM(sum, m, weighted[i] * tile[c * TILE + i]);
                    out[c] += sum;
                }
            }
        }
    }
}

#define SUMS_KERNELS(X) \
    X(moments, "d2q1D2D2D2") \
    X(extremes, "d2q1d2D2") \
    X(bin_sums, "d2d1D3") \
    X(half_sums, "d2q1d2d2D4") \
    X(scatter, "d2d2d2D3")
