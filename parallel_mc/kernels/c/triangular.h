/* Triangular maps, in either direction. */

INLINE void add_term(double *restrict sum, const double *tile, int64_t kind, int64_t k, double factor, int64_t m) {
    const double *c = tile + k * TILE;
    if (kind < 0)
        for (int64_t i = 0; i < m; i++) sum[i] += factor;
    else if (kind == 0)
        for (int64_t i = 0; i < m; i++) sum[i] += factor * c[i];
    else if (kind == 1)
        for (int64_t i = 0; i < m; i++) sum[i] += factor * (c[i] * fabs(c[i]));
    else
        for (int64_t i = 0; i < m; i++) sum[i] += factor * (c[i] * tile[(kind - 2) * TILE + i]);
}

KERNEL triangular(const Arg *arg) {
    const int64_t *order = arg[0].data, *terms = arg[2].data, *job = arg[4].data, count = arg[2].shape[0];
    const int64_t d = arg[0].size, n = arg[6].shape[1], forward = job[0];
    const double *frame = arg[1].data, *coefficients = arg[3].data, *source = arg[6].data;
    double *tile = arg[5].data, *target = arg[7].data, mean[TILE], scale[TILE], shift[TILE];
    for (int64_t at = job[1]; at < job[2]; at += TILE) {
        const int64_t m = MIN(TILE, job[2] - at);
        double *restrict log_scale = (double *)arg[8].data + at;
        for (int64_t j = 0; j < d; j++) memcpy(tile + j * TILE, source + (forward ? j : order[j]) * n + at, m * sizeof *tile);
        for (int64_t j = 0, t = 0; j < d; j++) {
            double *restrict c = tile + j * TILE, *restrict out = target + (forward ? order[j] : j) * n + at;
            const double centre = frame[j], width = frame[d + j], inverse = 1 / width, level = frame[3 * d + j];
            int varies = 0;
            for (int64_t i = 0; i < m; i++) mean[i] = frame[2 * d + j], scale[i] = shift[i] = 0;
            for (const int64_t *term; t < count && (term = terms + 4 * t)[0] == j; t++) {
                add_term(term[1] == 2 ? shift : term[1] ? scale : mean, tile, term[2], term[3], coefficients[t], m);
                varies |= term[1];
            }
            if (varies) {
                for (int64_t i = 0; i < m; i++) scale[i] = clip(scale[i], -40, 40), log_scale[i] += scale[i];
                exp_tile(scale, m);
                for (int64_t i = 0; i < m; i++) scale[i] = forward ? scale[i] * level : 1 / (scale[i] * level);
            } else {
                for (int64_t i = 0; i < m; i++) scale[i] = forward ? level : 1 / level;
            }
            if (forward)
                for (int64_t i = 0; i < m; i++) c[i] = mean[i] + scale[i] * (c[i] + shift[i]), out[i] = centre + width * c[i];
            else
                for (int64_t i = 0; i < m; i++) c[i] = (c[i] - centre) * inverse, out[i] = (c[i] - mean[i]) * scale[i] - shift[i];
            for (int64_t i = 0; i < m; i++) c[i] = clip(c[i], -1e8, 1e8);
        }
    }
}

#define TRIANGULAR_KERNELS(X) X(triangular, "q1d2q2d1q1D2d2D2D1")
