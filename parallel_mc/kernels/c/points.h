/* Kernels that make points and move them. Arrays of points are (d, n), one axis a row. */

#define TILE 256
#define LEAST 0x1p-1000
#define MOST (1.0 - 0x1p-53)

INLINE double clip(double x, double least, double most) {
    x = x > least ? x : least;
    return x < most ? x : most;
}

/* Hides a constant from the compiler. It clips to unknown limits in two instructions, and to known ones in seven. */
INLINE double opaque(double x) {
    volatile double hidden = x;
    return hidden;
}

/* For `condition ? a : b`, of which compilers make branches or masked stores, several times slower. */
INLINE double pick(int condition, double a, double b) {
    const uint64_t mask = -(uint64_t)condition;
    return from_bits((to_bits(a) & mask) | (to_bits(b) & ~mask));
}

INLINE uint64_t mix(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

INLINE double scrambled(uint32_t x, uint64_t a, uint64_t b) {
    x ^= x * 0x6c50b47cu;
    x += (uint32_t)a;
    x *= (uint32_t)(a >> 32) | 1u;
    x ^= x * 0x9e3779b6u;
    x += (uint32_t)b;
    x ^= x * 0x85ebca6au;
    uint32_t fine = (x * 0x2c1b3c6du + (uint32_t)(b >> 32)) >> 12;
    x = __builtin_bswap32(x);
    x = (x & 0x0f0f0f0fu) << 4 | (x >> 4 & 0x0f0f0f0fu);
    x = (x & 0x33333333u) << 2 | (x >> 2 & 0x33333333u);
    x = (x & 0x55555555u) << 1 | (x >> 1 & 0x55555555u);
    return from_bits((uint64_t)(x >> 12 | 0x3ff00000u) << 32 | (x << 20 | fine)) - MOST;
}

KERNEL sobol(const Arg *arg) {
    const uint32_t *directions = arg[0].data;
    const uint64_t *keys = arg[1].data;
    const int64_t *starts = arg[2].data, *offsets = arg[3].data;
    const int64_t segments = arg[1].shape[0], d = arg[4].shape[0], n = arg[4].shape[1];
    for (int64_t j = 0; j < d; j++) {
        const uint32_t *direction = directions + 32 * j;
        uint32_t low[TILE] = {0};
        for (int bit = 0; 1 << bit < TILE; bit++)
            for (int i = 0; i < 1 << bit; i++) low[(1 << bit) + i] = low[i] ^ direction[bit];
        for (int64_t s = 0; s < segments; s++) {
            double *restrict out = (double *)arg[4].data + j * n + offsets[s];
            uint64_t index = starts[s];
            for (int64_t left = offsets[s + 1] - offsets[s]; left > 0;) {
                const uint64_t a = mix(keys[s] + ((index >> 32 << 16) + j) * 0x9e3779b97f4a7c15u), b = mix(a);
                uint32_t high = 0;
                for (uint32_t bits = (uint32_t)index / TILE * TILE; bits; bits &= bits - 1)
                    high ^= direction[__builtin_ctz(bits)];
                const int64_t first = index % TILE, count = MIN(left, TILE - first);
                for (int64_t i = 0; i < count; i++) out[i] = scrambled(low[first + i] ^ high, a, b);
                out += count, index += count, left -= count;
            }
        }
    }
}

KERNEL stretch(const Arg *arg) {
    const double *lower = arg[0].data, *width = arg[1].data, *limits = arg[2].data;
    const int64_t *offsets = arg[3].data;
    const int64_t segments = arg[0].shape[0], d = arg[4].shape[0], n = arg[4].shape[1];
    for (int64_t j = 0; j < d; j++) {
        double *restrict u = (double *)arg[4].data + j * n;
        const double least = limits[j], most = limits[d + j];
        for (int64_t s = 0; s < segments; s++) {
            const double a = lower[s * d + j], w = width[s * d + j];
            for (int64_t i = offsets[s]; i < offsets[s + 1]; i++) u[i] = clip(a + w * u[i], least, most);
        }
    }
}

KERNEL between(const Arg *arg) {
    const double *lower = arg[0].data, *upper = arg[1].data, *step = arg[2].data;
    double *restrict x = arg[3].data, *restrict width = arg[4].data;
    for (int64_t i = 0, n = arg[0].size; i < n; i++) {
        width[i] = upper[i] - lower[i];
        const double point = pick(step[i] < 0, upper[i], lower[i]) + width[i] * step[i];
        x[i] = pick((point - lower[i]) * (upper[i] - point) > 0, point, NAN);
    }
}

KERNEL within(const Arg *arg) {
    const int64_t d = arg[1].shape[0], n = arg[1].shape[1];
    const double *limits = arg[0].data;
    for (int64_t at = 0; at < n; at += TILE) {
        const int64_t m = MIN(TILE, n - at);
        uint64_t kept[TILE];
        for (int64_t i = 0; i < m; i++) kept[i] = to_bits(1);
        for (int64_t j = 0; j < d; j++) {
            const double *v = (double *)arg[1].data + j * n + at, lower = limits[j], upper = limits[d + j];
            for (int64_t i = 0; i < m; i++) kept[i] &= -(uint64_t)((v[i] > lower) & (v[i] < upper));
        }
        memcpy((double *)arg[2].data + at, kept, m * sizeof *kept);
    }
}

/* Gathers are slow on most processors, so a pass of its own copies each point's two edges with one load. */
KERNEL axis_map(const Arg *arg) {
    const int64_t bins = arg[0].shape[1] - 1, d = arg[1].shape[0], n = arg[1].shape[1];
    int32_t bin[TILE];
    const double least = opaque(LEAST), most = opaque(MOST);
    double ends[2 * TILE];
    for (int64_t j = 0; j < d; j++) {
        const double *edges = (double *)arg[0].data + j * (bins + 1);
        int64_t moved = 0; /* An axis with equal bins can be skipped, since no bit would change. */
        for (int64_t i = 0; i <= bins; i++) moved += edges[i] * bins != i;
        for (int64_t at = 0; moved && at < n; at += TILE) {
            double *restrict u = (double *)arg[1].data + j * n + at, *restrict weight = (double *)arg[2].data + at;
            const int64_t m = MIN(TILE, n - at);
            for (int64_t i = 0; i < m; i++) bin[i] = (int32_t)(u[i] * bins);
#pragma GCC unroll 8
            for (int64_t i = 0; i < m; i++) memcpy(ends + 2 * i, edges + bin[i], 2 * sizeof *ends);
            for (int64_t i = 0; i < m; i++) {
                const double lower = ends[2 * i], width = ends[2 * i + 1] - lower;
                u[i] = clip(lower + (u[i] * bins - bin[i]) * width, least, most);
                weight[i] *= width * bins;
            }
        }
    }
}

/* All points of a tile take each step of the search together, so that their loads overlap. */
KERNEL map_jacobian(const Arg *arg) {
    const int64_t bins = arg[0].shape[1] - 1, d = arg[1].shape[0], n = arg[1].shape[1];
    int64_t bin[TILE];
    for (int64_t j = 0; j < d; j++) {
        const double *restrict edges = (double *)arg[0].data + j * (bins + 1);
        for (int64_t at = 0; at < n; at += TILE) {
            const double *restrict u = (double *)arg[1].data + j * n + at;
            double *restrict weight = (double *)arg[2].data + at;
            const int64_t m = MIN(TILE, n - at);
            memset(bin, 0, sizeof bin);
            for (int64_t step = bins / 2; step; step /= 2)
                for (int64_t i = 0; i < m; i++) bin[i] += step & -(int64_t)(edges[bin[i] + step] <= u[i]);
            for (int64_t i = 0; i < m; i++) weight[i] *= (edges[bin[i] + 1] - edges[bin[i]]) * bins;
        }
    }
}

INLINE double grid_edge(const double *edges, int64_t bins, int64_t cell, int64_t cells) {
    const double t = (double)cell / cells * bins;
    const int64_t bin = MIN((int64_t)t, bins - 1);
    return edges[bin] + (t - bin) * (edges[bin + 1] - edges[bin]);
}

KERNEL grid(const Arg *arg) {
    const int64_t *coarse = arg[1].data, *fine = arg[2].data, first = *(int64_t *)arg[3].data;
    const int64_t bins = arg[0].shape[1] - 1, d = arg[4].shape[0], n = arg[4].shape[1];
    double *restrict weight = arg[5].data;
    int64_t fine_stride = 1, coarse_stride = 1;
    for (int64_t j = 0; j < d; j++) coarse_stride *= fine[j];
    for (int64_t j = 0; j < d; fine_stride *= fine[j], coarse_stride *= coarse[j], j++) {
        const int64_t cells = coarse[j] * fine[j];
        if (cells == 1) continue;
        const double *edges = (double *)arg[0].data + j * (bins + 1);
        double *restrict u = (double *)arg[4].data + j * n;
        for (int64_t i = 0; i < n;) {
            const int64_t pair = first + i / 2;
            const int64_t cell = pair / coarse_stride % coarse[j] * fine[j] + pair / fine_stride % fine[j];
            const double lower = grid_edge(edges, bins, cell, cells);
            const double width = grid_edge(edges, bins, cell + 1, cells) - lower;
            for (const int64_t end = MIN(n, i + 2 * (fine_stride - pair % fine_stride)); i < end; i++) {
                u[i] = clip(lower + width * u[i], LEAST, MOST);
                weight[i] *= width * cells;
            }
        }
    }
}

KERNEL descend(const Arg *arg) {
    const int64_t *child = arg[0].data, *axis = arg[1].data, n = arg[3].shape[1];
    const double *cut = arg[2].data, *u = arg[3].data;
    int64_t *node = arg[4].data;
    for (int64_t i = 0; i < n; i++) {
        int64_t at = node[i];
        while (child[at]) at = child[at] + (u[axis[at] * n + i] >= cut[at]);
        node[i] = at;
    }
}

#define POINTS_KERNELS(X) \
    X(sobol, "i2q1q1q1D2") \
    X(stretch, "d2d2d2q1D2") \
    X(between, "d1d1d1D1D1") \
    X(within, "d2d2D1") \
    X(axis_map, "d2D2D1") \
    X(map_jacobian, "d2d2D1") \
    X(grid, "d2q1q1q1D2D1") \
    X(descend, "q1q1d1d2Q1")
