/* Triangular maps: their points, their density and its derivatives. ../twins/triangular.py defines them. */

#define FARTHEST_C 1e8 /* Terms see no larger c, so that they cannot overflow. */

enum { MEAN, SCALE, SHIFT, W, INVERSE_SCALE, BY_TAIL, SLOPE_PLANES }; /* The first three are also the parts. */
enum { CONSTANT = -1, LINEAR, SIGNED_SQUARE, PRODUCT };

typedef struct {
    int64_t row, part, kind, column;
} Term;

typedef struct {
    int64_t d, count;
    const int64_t *order;
    const Term *terms;
    const double *centre, *width, *means, *log_scales, *coefficients, *below, *above;
    double radial, stretch, stretch_slope, log_level;
    double *c;      /* (d, TILE) the standardised coordinates of the current tile */
    double *scales; /* (d,) exp(direction * log_scales) */
    double *spare;  /* the rest of the room */
} Map;

/* The parts of one coordinate at the points of a tile. The last two are set only if the row `varies`. */
typedef struct {
    double mean[TILE], scale[TILE], shift[TILE];
    int varies;
} __attribute__((aligned(64))) Parts;

/* Reads the five arguments that all these kernels begin with. The direction is 1 from w to v, and -1 back. */
static Map map_of(const Arg *arg, int direction) {
    const int64_t d = arg[0].size, count = arg[2].shape[0];
    const double *frame = arg[1].data, *parameters = arg[3].data, *tails = parameters + 2 * d + count;
    double *room = (double *)(((uintptr_t)arg[4].data + 63) / 64 * 64);
    Map map = {.d = d, .count = count, .order = arg[0].data, .terms = arg[2].data, .centre = frame, .width = frame + d,
               .means = parameters, .log_scales = parameters + d, .coefficients = parameters + 2 * d,
               .below = tails, .above = tails + d, .radial = tails[2 * d], .stretch = 1,
               .c = room, .scales = room + d * TILE, .spare = room + d * (TILE + 8)};
    if (map.radial) {
        Curve typical;
        typical.t[0] = -map.radial * d;
        curve_tile(&typical, -1, -1, 1);
        map.stretch = typical.ratio[0], map.stretch_slope = typical.growth[0] / typical.ratio[0] - 1;
    }
    map.log_level = d * (log_of(map.stretch) / 2 - LOG_ROOT_2PI);
    for (int64_t j = 0; j < d; j++) {
        map.log_level -= log_of(map.width[j]) + map.log_scales[j];
        map.scales[j] = direction * map.log_scales[j];
        exp_tile(map.scales + j, 1);
    }
    return map;
}

INLINE int is_tailed(const Map *map, int64_t j) { return map->below[j] || map->above[j]; }

/* Runs a statement with `feature` defined as the value of a term at point i. Each kind gets a loop of its own. */
#define WITH_FEATURE(map, term, LOOP)                                                     \
    do {                                                                                  \
        const double *restrict own = (map)->c + (term)->column * TILE;                    \
        if ((term)->kind == CONSTANT) {                                                   \
            LOOP(1.0);                                                                    \
        } else if ((term)->kind == LINEAR) {                                              \
            LOOP(own[i]);                                                                 \
        } else if ((term)->kind == SIGNED_SQUARE) {                                       \
            LOOP((own[i] * fabs(own[i])));                                                \
        } else {                                                                          \
            const double *restrict other = (map)->c + ((term)->kind - PRODUCT) * TILE;    \
            LOOP((own[i] * other[i]));                                                    \
        }                                                                                 \
    } while (0)

/* Sums the terms of row j, which begin at *next, and subtracts the logarithm of the scale from `log_density`. */
KERNEL sum_parts(const Map *map, int64_t j, int64_t *next, int direction, Parts *restrict parts,
                 double *restrict log_density, int64_t m) {
    const double constant = map->means[j], level = map->scales[j];
    int64_t t = *next, end = t;
    while (end < map->count && map->terms[end].row == j) end++;
    parts->varies = end > t && map->terms[end - 1].part != MEAN;
    for (int64_t i = 0; i < m; i++) parts->mean[i] = constant;
    if (parts->varies) memset(parts->scale, 0, m * sizeof(double)), memset(parts->shift, 0, m * sizeof(double));
    while (t < end) {
        const Term *term = map->terms + t;
        const double *factors = map->coefficients + t, factor = factors[0];
        double *restrict sum = term->part == MEAN ? parts->mean : term->part == SCALE ? parts->scale : parts->shift;
        int run = 0; /* Linear terms of one part are added in one pass, up to four, which saves loads and stores. */
        while (run < 4 && t + run < end && term[run].kind == LINEAR && term[run].part == term->part) run++;
        if (run > 1) {
            const double *a = map->c + term[0].column * TILE, *b = map->c + term[1].column * TILE;
            if (run < 4) {
                for (int64_t i = 0; i < m; i++) sum[i] = sum[i] + factor * a[i] + factors[1] * b[i];
            } else {
                const double *c = map->c + term[2].column * TILE, *e = map->c + term[3].column * TILE;
                for (int64_t i = 0; i < m; i++)
                    sum[i] = sum[i] + factor * a[i] + factors[1] * b[i] + factors[2] * c[i] + factors[3] * e[i];
            }
            t += run < 4 ? 2 : 4;
            continue;
        }
#define ADD(feature) for (int64_t i = 0; i < m; i++) sum[i] += factor * feature
        WITH_FEATURE(map, term, ADD);
        t++;
    }
    *next = end;
    if (!parts->varies) return;
    const double most = opaque(40);
    double logs[TILE], power[TILE], excess[TILE];
    for (int64_t i = 0; i < m; i++) {
        const double log_scale = clip(parts->scale[i], -most, most);
        log_density[i] -= log_scale, logs[i] = direction * log_scale;
    }
    exp_parts(logs, power, excess, m);
    for (int64_t i = 0; i < m; i++) parts->scale[i] = power[i] * (excess[i] + 1) * level;
}

KERNEL map_points(const Arg *arg) {
    const Map map = map_of(arg, 1);
    const int64_t *span = arg[5].data, d = map.d, n = arg[6].shape[1];
    const double most = opaque(FARTHEST_C);
    double squares[TILE], factor[TILE];
    Curve curve;
    Jacobian jacobian;
    Parts parts;
    for (int64_t at = span[0]; at < span[1]; at += TILE) {
        const int64_t m = MIN(TILE, span[1] - at);
        double *points = (double *)arg[6].data + at, *restrict out = (double *)arg[7].data + at;
        memset(squares, 0, m * sizeof *squares);
        for (int64_t j = 0; j < d; j++) {
            double *restrict e = map.c + j * TILE;
            for (int64_t i = 0; i < m; i++) e[i] = points[j * n + i], squares[i] += e[i] * e[i];
        }
        for (int64_t i = 0; i < m; i++) out[i] = map.log_level - squares[i] / 2;
        if (map.radial) {
            curve_of_length(&curve, squares, -map.radial, d, factor, m);
            for (int64_t i = 0; i < m; i++) out[i] -= factor[i], factor[i] = sqrt(curve.ratio[i] / map.stretch);
        }
        start_jacobian(&jacobian, m);
        for (int64_t j = 0, next = 0; j < d; j++) {
            double *restrict c = map.c + j * TILE, *restrict v = points + map.order[j] * n;
            const double centre = map.centre[j], width = map.width[j], level = map.scales[j];
            if (map.radial)
                for (int64_t i = 0; i < m; i++) c[i] *= factor[i];
            if (is_tailed(&map, j)) {
                curve_of_row(&curve, c, -map.below[j], -map.above[j], m);
                multiply_jacobian(&jacobian, &curve, m);
                for (int64_t i = 0; i < m; i++) c[i] *= sqrt(curve.ratio[i]);
            }
            sum_parts(&map, j, &next, 1, &parts, out, m);
            for (int64_t i = 0, varies = parts.varies; i < m; i++) {
                const double value = parts.mean[i] + (varies ? parts.scale[i] * (c[i] + parts.shift[i]) : level * c[i]);
                v[i] = centre + width * value, c[i] = clip(value, -most, most);
            }
        }
        finish_jacobian(&jacobian, m);
        for (int64_t i = 0; i < m; i++) out[i] -= jacobian.logs[i];
    }
}

/* Where the derivatives at the points of a tile go: (SLOPE_PLANES, d) rows and one more, `stride` apart. */
typedef struct {
    double *data;
    int64_t stride;
} Slopes;

INLINE double *slope_row(const Slopes *slopes, const Map *map, int64_t plane, int64_t j) {
    return slopes->data + (plane * map->d + j) * slopes->stride;
}

/* Until `finish_slopes`, the planes hold other values: SCALE has w + shift. For a tailed row, SHIFT has the curve's
 * rate, MEAN has its bend, and BY_TAIL has the derivative of e^2 by log k. */
KERNEL start_slopes(const Map *map, const Slopes *slopes, int64_t j, const double *restrict w, const Parts *parts,
                    const Curve *curve, int64_t m) {
    double *restrict shifted = slope_row(slopes, map, SCALE, j), *restrict inverse = slope_row(slopes, map, INVERSE_SCALE, j);
    const double level = map->scales[j];
    memcpy(slope_row(slopes, map, W, j), w, m * sizeof *w);
    if (parts->varies)
        for (int64_t i = 0; i < m; i++) shifted[i] = w[i] + parts->shift[i], inverse[i] = parts->scale[i];
    else
        for (int64_t i = 0; i < m; i++) shifted[i] = w[i], inverse[i] = level;
    if (!is_tailed(map, j)) return;
    double *restrict rate = slope_row(slopes, map, SHIFT, j), *restrict bend = slope_row(slopes, map, MEAN, j);
    double *restrict by_tail = slope_row(slopes, map, BY_TAIL, j);
#pragma GCC ivdep
    for (int64_t i = 0; i < m; i++) {
        rate[i] = rate_of(curve, i), bend[i] = bend_of(curve, i, rate[i], 1);
        by_tail[i] = w[i] * w[i] * (rate[i] - curve->ratio[i]);
    }
}

/* `length` is the radial curve at these squared lengths, if the map has one. */
KERNEL finish_slopes(const Map *map, const Slopes *slopes, const Curve *length, const double *restrict squares, int64_t m) {
    double by_square[TILE], *restrict by_radial = slope_row(slopes, map, SLOPE_PLANES, 0);
    const double stretch = map->stretch, stretch_slope = map->stretch_slope;
    const int64_t d = map->d;
    for (int64_t i = 0; i < m; i++) by_square[i] = -0.5, by_radial[i] = 0;
    if (map->radial)
        for (int64_t i = 0; i < m; i++) {
            const double rate = rate_of(length, i), bend = bend_of(length, i, rate, d);
            const double by_log_square = bend - rate * squares[i] / 2;
            by_radial[i] = bend - squares[i] * (rate - length->ratio[i]) / 2 + stretch_slope * (by_log_square + d / 2.);
            by_square[i] = by_log_square / squares[i] * stretch;
        }
    for (int64_t j = 0; j < d; j++) {
        const double *w = slope_row(slopes, map, W, j), *inverse = slope_row(slopes, map, INVERSE_SCALE, j);
        double *by_mean = slope_row(slopes, map, MEAN, j), *by_scale = slope_row(slopes, map, SCALE, j);
        double *by_shift = slope_row(slopes, map, SHIFT, j), *by_tail = slope_row(slopes, map, BY_TAIL, j);
        if (is_tailed(map, j)) {
#pragma GCC ivdep
            for (int64_t i = 0; i < m; i++) {
                const double rate = by_shift[i], bend = by_mean[i];
                by_tail[i] = by_square[i] * by_tail[i] + bend;
                by_shift[i] = -2 * (by_square[i] * rate + bend / (w[i] * w[i] + 1e-300)) * w[i];
            }
        } else {
#pragma GCC ivdep
            for (int64_t i = 0; i < m; i++) by_tail[i] = 0, by_shift[i] = -2 * by_square[i] * w[i];
        }
#pragma GCC ivdep
        for (int64_t i = 0; i < m; i++) by_mean[i] = by_shift[i] * inverse[i], by_scale[i] = by_shift[i] * by_scale[i] - 1;
    }
}

/* The logarithm of the density at a tile of points whose rows are n apart, with its derivatives if `slopes` is given. */
KERNEL density_tile(const Map *map, const double *points, int64_t n, double *restrict out, const Slopes *slopes, int64_t m) {
    const double most = opaque(FARTHEST_C);
    double w[TILE], squares[TILE];
    Curve curve;
    Jacobian jacobian;
    Parts parts;
    start_jacobian(&jacobian, m);
    for (int64_t i = 0; i < m; i++) out[i] = map->log_level, squares[i] = 0;
    for (int64_t j = 0, next = 0; j < map->d; j++) {
        double *restrict c = map->c + j * TILE;
        const double *restrict v = points + map->order[j] * n;
        const double centre = map->centre[j], inverse_width = 1 / map->width[j], level = map->scales[j];
        sum_parts(map, j, &next, -1, &parts, out, m);
        for (int64_t i = 0, varies = parts.varies; i < m; i++) {
            const double value = (v[i] - centre) * inverse_width, offset = value - parts.mean[i];
            w[i] = varies ? offset * parts.scale[i] - parts.shift[i] : offset * level;
            c[i] = clip(value, -most, most);
        }
        if (is_tailed(map, j)) {
            curve_of_row(&curve, w, map->below[j], map->above[j], m);
            multiply_jacobian(&jacobian, &curve, m);
            for (int64_t i = 0; i < m; i++) squares[i] += w[i] * w[i] * curve.ratio[i];
        } else {
            for (int64_t i = 0; i < m; i++) squares[i] += w[i] * w[i];
        }
        if (slopes) start_slopes(map, slopes, j, w, &parts, &curve, m);
    }
    finish_jacobian(&jacobian, m);
    if (map->radial) {
        for (int64_t i = 0; i < m; i++) squares[i] = squares[i] * map->stretch + 1e-300;
        curve_of_length(&curve, squares, map->radial, map->d, w, m);
    }
    if (slopes) finish_slopes(map, slopes, &curve, squares, m);
    if (map->radial)
        for (int64_t i = 0; i < m; i++) out[i] += w[i], squares[i] *= curve.ratio[i];
    for (int64_t i = 0; i < m; i++) {
        const double log_density = out[i] + jacobian.logs[i] - squares[i] / 2;
        out[i] = log_density > -INFINITY ? log_density : -INFINITY;
    }
}

static void map_density(const Arg *arg) {
    const Map map = map_of(arg, -1);
    const int64_t *span = arg[5].data, n = arg[6].shape[1];
    for (int64_t at = span[0]; at < span[1]; at += TILE)
        density_tile(&map, (double *)arg[6].data + at, n, (double *)arg[7].data + at, NULL, MIN(TILE, span[1] - at));
}

static void map_slopes(const Arg *arg) {
    const Map map = map_of(arg, -1);
    double log_density[TILE];
    for (int64_t at = 0, n = arg[5].shape[1]; at < n; at += TILE) {
        const Slopes slopes = {(double *)arg[6].data + at, n};
        density_tile(&map, (double *)arg[5].data + at, n, log_density, &slopes, MIN(TILE, n - at));
    }
}

KERNEL map_gradient(const Arg *arg) {
    const Map map = map_of(arg, -1);
    const Slopes slopes = {map.spare, TILE};
    const int64_t d = map.d, n = arg[5].shape[1];
    double *gradient = arg[7].data, *by_tails = gradient + 2 * d + map.count;
    double log_density[TILE], weighted[3][TILE], sum;
    for (int64_t at = 0; at < n; at += TILE) {
        const int64_t m = MIN(TILE, n - at);
        const double *weights = (double *)arg[6].data + at, *by_radial = slope_row(&slopes, &map, SLOPE_PLANES, 0);
        density_tile(&map, (double *)arg[5].data + at, n, log_density, &slopes, m);
        for (int64_t j = 0, t = 0; j < d; j++) {
            for (int part = MEAN; part <= SHIFT; part++) {
                const double *by_part = slope_row(&slopes, &map, part, j);
                for (int64_t i = 0; i < m; i++) weighted[part][i] = weights[i] * by_part[i];
                if (part == SHIFT) break; /* A shift has no constant but in its terms. */
                LANE_SUM(sum, m, weighted[part][i]);
                gradient[part * d + j] += sum;
            }
            for (; t < map.count && map.terms[t].row == j; t++) {
                const double *by_part = weighted[map.terms[t].part];
#define SUM(feature) LANE_SUM(sum, m, by_part[i] * feature)
                WITH_FEATURE(&map, map.terms + t, SUM);
                gradient[2 * d + t] += sum;
            }
            const double *w = slope_row(&slopes, &map, W, j), *by_tail = slope_row(&slopes, &map, BY_TAIL, j);
            for (int side = 0; side < 2 && is_tailed(&map, j); side++) {
                LANE_SUM(sum, m, pick((w[i] < 0) != side, weights[i] * by_tail[i], 0));
                by_tails[side * d + j] += sum;
            }
        }
        LANE_SUM(sum, m, weights[i] * by_radial[i]);
        by_tails[2 * d] += sum;
    }
}

#define TRIANGULAR_KERNELS(X) \
    X(map_points, "q1d2q2d1D1q1D2D1") \
    X(map_density, "q1d2q2d1D1q1d2D1") \
    X(map_slopes, "q1d2q2d1D1d2D2") \
    X(map_gradient, "q1d2q2d1D1d2d1D1")
