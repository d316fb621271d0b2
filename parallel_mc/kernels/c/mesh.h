/* Mesh tallies. The work follows the number of deposits, never the number of cells. */

KERNEL log_deposits(const Arg *arg) {
    const int64_t n = arg[0].shape[0], m = arg[0].shape[1], *cells = arg[0].data, *roots = arg[3].data;
    const double *values = arg[1].data, *weights = arg[2].data;
    int64_t *place = arg[4].data, first = place[0], count = place[1], filled = place[2], faults = 0;
    int32_t *out_paths = arg[5].data, *out_cells = arg[6].data;
    double *out_amounts = arg[7].data;
    for (int64_t at = 0; at < n * m; at++) /* This check has its own loop so that it is vectorised. */
        faults += (cells[at] < -1) | (cells[at] >= count) | ((cells[at] >= 0) & !(fabs(values[at]) < HUGE_VAL));
    for (int64_t j = 0; j < m; j++)
        for (int64_t i = 0; i < n; i++) {
            const int64_t cell = cells[i * m + j];
            const double amount = weights[i] * values[i * m + j];
            out_paths[filled] = (int32_t)roots[i], out_cells[filled] = (int32_t)((uint64_t)first + cell);
            out_amounts[filled] = amount;
            filled += (cell >= 0) & (amount != 0);
        }
    out_paths[filled] = out_cells[filled] = 0, out_amounts[filled] = 0; /* The branchless loop may write here. */
    place[2] = filled, place[3] = faults;
}

/* A stable counting sort by path. Afterwards ends[p] is where path p ends. */
KERNEL sort_by_path(const Arg *arg) {
    const int64_t n = arg[0].size;
    const int32_t *paths = arg[0].data, *cells = arg[1].data;
    const double *amounts = arg[2].data;
    int64_t *ends = arg[3].data, start = 0;
    int32_t *out_cells = arg[4].data;
    double *out_amounts = arg[5].data;
    for (int64_t i = 0; i < n; i++) ends[paths[i]]++;
    for (int64_t p = 0; p < arg[3].size; p++) {
        const int64_t count = ends[p];
        ends[p] = start, start += count;
    }
    for (int64_t i = 0; i < n; i++) {
        const int64_t to = ends[paths[i]]++;
        out_cells[to] = cells[i], out_amounts[to] = amounts[i];
    }
}

/* `table` is a hash table of where each cell of the current path stands, plus 1. An entry from an earlier path points
 * before the current one's start, and so counts as empty: the table is never cleared between paths. */
KERNEL sum_repeats(const Arg *arg) {
    int64_t *ends = arg[0].data, *table = arg[3].data, at = 0, kept = 0;
    int32_t *cells = arg[1].data;
    double *amounts = arg[2].data;
    const uint64_t mask = arg[3].size - 1;
    for (int64_t p = 0; p < arg[0].size; p++) {
        const int64_t start = kept;
        for (; at < ends[p]; at++) {
            uint64_t slot = (uint64_t)cells[at] * 0x9E3779B97F4A7C15u >> 32 & mask;
            while (table[slot] > start && cells[table[slot] - 1] != cells[at]) slot = (slot + 1) & mask;
            if (table[slot] > start) {
                amounts[table[slot] - 1] += amounts[at];
            } else {
                cells[kept] = cells[at], amounts[kept] = amounts[at];
                table[slot] = ++kept;
            }
        }
        ends[p] = kept;
    }
    memset(table, 0, arg[3].size * sizeof *table);
}

#define CELLS_AHEAD 64 /* A large mesh lies outside the cache, so a cell is fetched so many entries early. */

KERNEL add_to_cells(const Arg *arg) {
    const int32_t *cells = arg[0].data;
    const double *totals = arg[1].data;
    double *sums = arg[2].data;
    for (int64_t i = 0, n = arg[0].size; i < n; i++) {
        if (i + CELLS_AHEAD < n) __builtin_prefetch(sums + 2 * (int64_t)cells[i + CELLS_AHEAD], 1);
        double *cell = sums + 2 * (int64_t)cells[i];
        cell[0] += totals[i], cell[1] += totals[i] * totals[i];
    }
}

#define MESH_KERNELS(X) \
    X(log_deposits, "q2d2d1q1Q1I1I1D1") \
    X(sort_by_path, "i1i1d1Q1I1D1") \
    X(sum_repeats, "Q1I1D1Q1") \
    X(add_to_cells, "i1d1D2")
