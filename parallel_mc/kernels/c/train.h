/* The kernel that evaluates a tensor train. Points of one panel go through it together, one in each lane. */

#define TRAIN_LANES 32 /* This fills four of the widest vectors, so that no sum waits for the one before. */
#define EACH_LANE _Pragma("GCC unroll 4") for (int l = 0; l < TRAIN_LANES; l++)

typedef double Lanes[TRAIN_LANES];

INLINE void to_lanes(double *lanes, const double *row, const int64_t *at, int adjacent) {
    if (adjacent)
        memcpy(lanes, row + at[0], sizeof(Lanes));
    else
        EACH_LANE lanes[l] = row[at[l]];
}

INLINE void from_lanes(const double *lanes, double *row, const int64_t *at, int adjacent) {
    if (adjacent)
        memcpy(row + at[0], lanes, sizeof(Lanes));
    else
        EACH_LANE row[at[l]] = lanes[l];
}

/* One or two neighbouring columns of the product. Two share each load of the polynomials p. */
INLINE void train_columns(const double *core, const Py_ssize_t *shape, int64_t size, Lanes *p, Lanes *left, int both,
                          Lanes *total) {
    EACH_LANE total[0][l] = total[1][l] = 0;
    for (int64_t a = 0; a < shape[0]; a++, core += shape[1] * shape[2]) {
        Lanes first = {0}, second = {0};
        for (int64_t j = size - 1; j >= 0; j--) {
            EACH_LANE first[l] += core[j] * p[j][l];
            if (both) EACH_LANE second[l] += core[shape[2] + j] * p[j][l];
        }
        EACH_LANE total[0][l] += first[l] * left[a][l];
        if (both) EACH_LANE total[1][l] += second[l] * left[a][l];
    }
}

/* For the `count` points in `at`, which lie in the panel whose polynomials are first to first + size. */
INLINE void advance_lanes(const Arg *arg, int64_t *at, int count, int64_t first, int64_t size) {
    const Py_ssize_t *shape = arg[4].shape;
    const int64_t n = arg[0].size, rows = shape[0], columns = shape[1], modes = shape[2];
    const double *scale = (double *)arg[3].data + first, *centre = scale + modes, *lag = centre + modes;
    const int adjacent = count == TRAIN_LANES && at[count - 1] - at[0] == count - 1;
    _Alignas(64) Lanes t, p[size + 1], left[rows], total[2];

    for (int l = count; l < TRAIN_LANES; l++) at[l] = at[0];
    to_lanes(t, arg[0].data, at, adjacent);
    for (int64_t a = 0; a < rows; a++) to_lanes(left[a], (double *)arg[5].data + a * n, at, adjacent);
    EACH_LANE p[0][l] = 0, p[1][l] = scale[0];
    for (int64_t j = 1; j < size; j++)
        EACH_LANE p[j + 1][l] = scale[j] * (t[l] - centre[j]) * p[j][l] - lag[j] * p[j - 1][l];

    for (int64_t b = 0; b < columns; b += 2) {
        const double *core = (double *)arg[4].data + b * modes + first;
        double *out = (double *)arg[6].data + b * n;
        if (b + 1 < columns) {
            train_columns(core, shape, size, p + 1, left, 1, total);
            from_lanes(total[1], out + n, at, adjacent);
        } else {
            train_columns(core, shape, size, p + 1, left, 0, total);
        }
        from_lanes(total[0], out, at, adjacent);
    }
}

KERNEL advance_train(const Arg *arg) {
    const double *variable = arg[0].data, *breaks = arg[1].data;
    const int64_t n = arg[0].size, panels = arg[1].size + 1, *offsets = arg[2].data;
    int64_t waiting[panels][TRAIN_LANES];
    int counts[panels];
    memset(counts, 0, sizeof counts);
    for (int64_t i = 0; i < n + panels; i++) { /* The last passes empty the panels' queues. */
        int64_t panel = i - n;
        if (panels == 1 && i + TRAIN_LANES <= n) {
            EACH_LANE waiting[0][l] = i + l;
            panel = 0, counts[0] = TRAIN_LANES, i += TRAIN_LANES - 1;
        } else if (i < n) {
            panel = 0;
            _Pragma("GCC unroll 1") for (const double *at = breaks; at < breaks + panels - 1; at++)
                panel += variable[i] >= *at;
            waiting[panel][counts[panel]++] = i;
        }
        if (counts[panel] == TRAIN_LANES || (i >= n && counts[panel])) {
            advance_lanes(arg, waiting[panel], counts[panel], offsets[panel], offsets[panel + 1] - offsets[panel]);
            counts[panel] = 0;
        }
    }
}

#define TRAIN_KERNELS(X) X(advance_train, "d1d1q1d2d3d2D2")
