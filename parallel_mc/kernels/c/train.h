/* The kernel that evaluates a tensor train. Points of one panel go through it together, one in each lane. */

#define TRAIN_LANES 32 /* four of the widest vectors, so that no sum waits for the one before */
#define EACH_LANE _Pragma("GCC unroll 4") for (int l = 0; l < TRAIN_LANES; l++)

/* For the `count` points in `at`, which lie in the panel whose polynomials are first to first + size. */
INLINE void advance_lanes(const Arg *arg, int64_t *at, int count, int64_t first, int64_t size) {
    const int64_t n = arg[0].size, rows = arg[4].shape[0], columns = arg[4].shape[1], modes = arg[4].shape[2];
    const double *scale = (double *)arg[3].data + first, *centre = scale + modes, *lag = centre + modes;
    const double *variable = arg[0].data, *core = (double *)arg[4].data + first, *left = arg[5].data;
    double *out = arg[6].data;
    _Alignas(64) double t[TRAIN_LANES], p[size + 1][TRAIN_LANES], v[rows][TRAIN_LANES];
    const int adjacent = count == TRAIN_LANES && at[count - 1] - at[0] == count - 1;

    for (int l = count; l < TRAIN_LANES; l++) at[l] = at[0];
    for (int64_t a = -1; a < rows; a++) {
        const double *from = a < 0 ? variable : left + a * n;
        double *to = a < 0 ? t : v[a];
        if (adjacent)
            memcpy(to, from + at[0], sizeof t);
        else
            EACH_LANE to[l] = from[at[l]];
    }
    EACH_LANE p[0][l] = 0, p[1][l] = scale[0];
    for (int64_t j = 1; j < size; j++) EACH_LANE p[j + 1][l] = scale[j] * (t[l] - centre[j]) * p[j][l] - lag[j] * p[j - 1][l];

    for (int64_t b = 0; b < columns; b++) {
        double total[TRAIN_LANES] = {0};
        for (int64_t a = 0; a < rows; a++) {
            const double *coefficients = core + (a * columns + b) * modes;
            double entry[TRAIN_LANES] = {0};
            for (int64_t j = size - 1; j >= 0; j--) EACH_LANE entry[l] += coefficients[j] * p[j + 1][l];
            EACH_LANE total[l] += entry[l] * v[a][l];
        }
        if (adjacent)
            memcpy(out + b * n + at[0], total, sizeof total);
        else
            EACH_LANE out[b * n + at[l]] = total[l];
    }
}

KERNEL advance_train(const Arg *arg) {
    const double *variable = arg[0].data, *breaks = arg[1].data;
    const int64_t n = arg[0].size, panels = arg[1].size + 1, *offsets = arg[2].data;
    int64_t waiting[panels][TRAIN_LANES];
    int counts[panels];
    memset(counts, 0, sizeof counts);
    for (int64_t i = 0; i < n + panels; i++) { /* the last turns empty the panels' queues */
        int64_t panel = i - n;
        if (panels == 1 && i + TRAIN_LANES <= n) {
            EACH_LANE waiting[0][l] = i + l;
            panel = 0, counts[0] = TRAIN_LANES, i += TRAIN_LANES - 1;
        } else if (i < n) {
            panel = 0;
            for (int64_t k = 0; k < panels - 1; k++) panel += variable[i] >= breaks[k];
            waiting[panel][counts[panel]++] = i;
        }
        if (counts[panel] == TRAIN_LANES || (i >= n && counts[panel])) {
            advance_lanes(arg, waiting[panel], counts[panel], offsets[panel], offsets[panel + 1] - offsets[panel]);
            counts[panel] = 0;
        }
    }
}

#define TRAIN_KERNELS(X) X(advance_train, "d1d1q1d2d3d2D2")
