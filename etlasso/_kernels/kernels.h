/* The kernels of simd.h, written once over a vector type. simd.c includes this file once for
   each instruction set, after defining the macros that its last lines undefine.

   INLINE functions take their shape as constant arguments, so each call site compiles to a loop
   whose accumulators all stay in registers. */
#define vec NAMED(vec)
#define DOUBLES(x, i) LOAD(x, i, ETL_FLOAT64)

#ifndef ETLASSO_TILE_SHAPES
#define ETLASSO_TILE_SHAPES
enum {
    ACCUMULATORS = 12,  /* of the 16 vector registers */
    MOMENTS = 0,        /* a group of one vector that takes both the sums and the squares */
    COLUMN_ROWS = 2048, /* by_columns: rows a tile, so that the vectors stay in cache */
    COLUMN_PANEL = 96,  /* by_columns: columns that share those vectors */
    ROW_STRIP = 12,     /* by_rows: rows summed between two stores of the accumulators */
    ROW_PANEL = 1536,   /* by_rows: columns whose sums stay in cache */
};
/* The vectors in a group, and the sums that it takes from each column. */
#define VECTORS(group) ((group) == MOMENTS ? 1 : (group))
#define SUMS(group) ((group) == MOMENTS ? 2 : (group))
/* Columns (or vectors of columns) a tile: as many as the registers hold. */
#define WIDTH(group) ((group) == 1 ? 6 : SUMS(group) == 2 ? 4 : 3)

static const double INVERSE_FACTORIALS[13] = {
    1.0,        1.0,         1.0 / 2,      1.0 / 6,       1.0 / 24,       1.0 / 120, 1.0 / 720,
    1.0 / 5040, 1.0 / 40320, 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600,
};

/* Where a tile lies: rows [i, i_end), columns [j, j_end), vectors from v on. */
typedef struct { ptrdiff_t i, i_end, j, j_end, v; } tile;

static inline double *out_row(const etl_products *job, ptrdiff_t v, int sum, int group)
{
    return job->out + (v + (group == MOMENTS ? sum * job->m : sum)) * job->out_stride;
}

/* Splits the vectors from v on into groups of at most four, and avoids a last group of one. */
static inline int next_group(const etl_products *job, ptrdiff_t v)
{
    ptrdiff_t left = job->m - v;
    return v < job->n_squared ? MOMENTS : left == 5 || left == 6 ? 3 : (int)MIN(left, 4);
}

/* The scalar step, for the rows or columns left over after the last whole vector. */
static inline void accumulate_one(double *sums, double value, const double *factors,
                                  ptrdiff_t stride, int group)
{
    for (int s = 0; s < VECTORS(group); s++) sums[s] += value * factors[s * stride];
    if (group == MOMENTS) sums[1] += value * factors[0] * value;
}

/* Expands to one call of `kernel` for each constant dtype, origin and group. */
#define FOR_GROUP(kernel, group, ...)                  \
    switch (group) {                                   \
    case MOMENTS: kernel(__VA_ARGS__, MOMENTS); break; \
    case 1: kernel(__VA_ARGS__, 1); break;             \
    case 2: kernel(__VA_ARGS__, 2); break;             \
    case 3: kernel(__VA_ARGS__, 3); break;             \
    default: kernel(__VA_ARGS__, 4);                   \
    }
#define SPECIALISE(kernel, group, job, ...)                                                      \
    if (!job->origin) FOR_GROUP(kernel, group, job, __VA_ARGS__, ETL_FLOAT64, 0)                 \
    else if (job->dtype == ETL_FLOAT64) FOR_GROUP(kernel, group, job, __VA_ARGS__, ETL_FLOAT64, 1) \
    else if (job->dtype == ETL_FLOAT32) FOR_GROUP(kernel, group, job, __VA_ARGS__, ETL_FLOAT32, 1) \
    else FOR_GROUP(kernel, group, job, __VA_ARGS__, ETL_INT8, 1)
#endif

INLINE void NAMED(store)(double *x, vec a) { memcpy(x, &a, sizeof a); }

INLINE void NAMED(accumulate)(vec sums[][4], const vec *values, vec factor, int s, int width,
                              int group)
{
    UNROLL for (int c = 0; c < width; c++) {
        sums[c][s] += values[c] * factor;
        if (group == MOMENTS) sums[c][1] += values[c] * factor * values[c];
    }
}

INLINE void NAMED(column_tile)(const etl_products *job, const void *const *columns, tile at,
                               etl_dtype dtype, int shifted, int group)
{
    const double *vectors = job->vectors + at.v * job->vector_stride;
    const ptrdiff_t stride = job->vector_stride;
    const int width = WIDTH(group), n_sums = SUMS(group), n_vectors = VECTORS(group);
    /* Only the first group would wait for memory. So each group fetches its share of the
       next tile while it computes; `ahead` and `pace` count 256ths of a byte. */
    const ptrdiff_t pace = 256 * item_size(dtype) * LANES * n_vectors / job->m;
    for (ptrdiff_t j = at.j; j < at.j_end; j += width) {
        const void *x[6], *next[6];
        ptrdiff_t ahead = 256 * item_size(dtype) * (at.i + (at.i_end - at.i) * at.v / job->m);
        vec origin[6], values[6], sums[6][4];
        UNROLL for (int c = 0; c < width; c++) {
            ptrdiff_t column = MIN(j + c, at.j_end - 1); /* a short tile repeats its last column */
            x[c] = columns[column];
            next[c] = columns[MIN(column + ACCUMULATORS, job->p - 1)];
            origin[c] = SPLAT(shifted ? job->origin[column] : 0.0);
            UNROLL for (int s = 0; s < n_sums; s++) sums[c][s] = SPLAT(0.0);
        }
        ptrdiff_t i = at.i;
        for (; i + LANES <= at.i_end; i += LANES) {
            ahead += pace;
            UNROLL for (int c = 0; c < width; c++) {
                PREFETCH((uintptr_t)next[c] + (ahead >> 8));
                values[c] = LOAD(x[c], i, dtype);
                if (shifted) values[c] -= origin[c];
            }
            UNROLL for (int s = 0; s < n_vectors; s++)
                NAMED(accumulate)(sums, values, DOUBLES(vectors + s * stride, i), s, width, group);
        }
        UNROLL for (int c = 0; c < width; c++) {
            if (j + c >= at.j_end) break;
            double totals[4];
            UNROLL for (int s = 0; s < n_sums; s++) totals[s] = TOTAL(sums[c][s]);
            for (ptrdiff_t last = i; last < at.i_end; last++) {
                double value = item(x[c], last, dtype) - (shifted ? job->origin[j + c] : 0.0);
                accumulate_one(totals, value, vectors + last, stride, group);
            }
            UNROLL for (int s = 0; s < n_sums; s++)
                out_row(job, at.v, s, group)[j + c] += totals[s];
        }
    }
}

static TARGET void NAMED(by_columns)(const etl_products *job, const void *const *columns)
{
    tile at;
    for (ptrdiff_t panel = 0; panel < job->p; panel += COLUMN_PANEL)
        for (at.i = 0; at.i < job->n; at.i = at.i_end) {
            at.i_end = MIN(at.i + COLUMN_ROWS, job->n);
            for (at.j = panel; at.j < MIN(panel + COLUMN_PANEL, job->p); at.j = at.j_end) {
                at.j_end = MIN(at.j + ACCUMULATORS, job->p);
                for (at.v = 0; at.v < job->m;) {
                    int group = next_group(job, at.v);
                    SPECIALISE(NAMED(column_tile), group, job, columns, at)
                    at.v += VECTORS(group);
                }
            }
        }
}

/* The columns from at.j on, `width` vectors of them at a time. Returns the first that is left. */
INLINE ptrdiff_t NAMED(row_vectors)(const etl_products *job, const char *x, ptrdiff_t row_bytes,
                                    tile at, int width, etl_dtype dtype, int shifted, int group)
{
    const double *vectors = job->vectors + at.v * job->vector_stride;
    const ptrdiff_t stride = job->vector_stride;
    const int n_sums = SUMS(group), n_vectors = VECTORS(group);
    ptrdiff_t j = at.j;
    for (; j + width * LANES <= at.j_end; j += width * LANES) {
        vec values[6], sums[6][4];
        UNROLL for (int c = 0; c < width; c++)
            UNROLL for (int s = 0; s < n_sums; s++)
                sums[c][s] = DOUBLES(out_row(job, at.v, s, group), j + c * LANES);
        for (ptrdiff_t i = at.i; i < at.i_end; i++) {
            const char *row = x + i * row_bytes;
            if (at.v == 0) { /* a strip has more rows than the hardware's prefetcher follows */
                PREFETCH((uintptr_t)row + j * item_size(dtype) + 384);
                PREFETCH((uintptr_t)row + j * item_size(dtype) + 448);
            }
            UNROLL for (int c = 0; c < width; c++) {
                values[c] = LOAD(row, j + c * LANES, dtype);
                if (shifted) values[c] -= DOUBLES(job->origin, j + c * LANES);
            }
            UNROLL for (int s = 0; s < n_vectors; s++)
                NAMED(accumulate)(sums, values, SPLAT(vectors[s * stride + i]), s, width, group);
        }
        UNROLL for (int c = 0; c < width; c++)
            UNROLL for (int s = 0; s < n_sums; s++)
                NAMED(store)(out_row(job, at.v, s, group) + j + c * LANES, sums[c][s]);
    }
    return j;
}

INLINE void NAMED(row_tile)(const etl_products *job, const char *x, ptrdiff_t row_bytes, tile at,
                            etl_dtype dtype, int shifted, int group)
{
    const double *vectors = job->vectors + at.v * job->vector_stride;
    const ptrdiff_t stride = job->vector_stride;
    const int n_sums = SUMS(group);
    at.j = NAMED(row_vectors)(job, x, row_bytes, at, WIDTH(group), dtype, shifted, group);
    at.j = NAMED(row_vectors)(job, x, row_bytes, at, 1, dtype, shifted, group);
    for (ptrdiff_t j = at.j; j < at.j_end; j++) {
        double totals[4] = {0};
        for (ptrdiff_t i = at.i; i < at.i_end; i++) {
            double value = item(x + i * row_bytes, j, dtype) - (shifted ? job->origin[j] : 0.0);
            accumulate_one(totals, value, vectors + i, stride, group);
        }
        UNROLL for (int s = 0; s < n_sums; s++) out_row(job, at.v, s, group)[j] += totals[s];
    }
}

static TARGET void NAMED(by_rows)(const etl_products *job, const char *x, ptrdiff_t row_bytes)
{
    tile at;
    for (ptrdiff_t panel = 0; panel < job->p; panel += ROW_PANEL)
        for (at.i = 0; at.i < job->n; at.i = at.i_end) {
            at.i_end = MIN(at.i + ROW_STRIP, job->n);
            for (at.j = panel; at.j < MIN(panel + ROW_PANEL, job->p); at.j = at.j_end) {
                at.j_end = MIN(at.j + ACCUMULATORS * LANES, job->p);
                for (at.v = 0; at.v < job->m;) {
                    int group = next_group(job, at.v);
                    SPECIALISE(NAMED(row_tile), group, job, x, row_bytes, at)
                    at.v += VECTORS(group);
                }
            }
        }
}

#ifndef BY_ENTRIES
#define BY_ENTRIES NAMED(by_entries)
INLINE void NAMED(entry_tile)(const etl_products *job, const etl_entries *x, ptrdiff_t j,
                              ptrdiff_t v, int width)
{
    vec sums[12 / LANES];
    double totals[12];
    UNROLL for (int s = 0; s < width / LANES; s++) sums[s] = SPLAT(0.0);
    for (ptrdiff_t e = x->starts[j]; e < x->starts[j + 1]; e++) {
        const double *factors = job->vectors + x->rows[e] * job->vector_stride + v;
        const double value = x->values[e] - job->origin[j];
        UNROLL for (int s = 0; s < width / LANES; s++)
            sums[s] += SPLAT(value) * DOUBLES(factors, s * LANES);
    }
    UNROLL for (int s = 0; s < width / LANES; s++) NAMED(store)(totals + s * LANES, sums[s]);
    for (int s = 0; s < MIN(width, job->m - v); s++) out_row(job, v, s, 1)[j] += totals[s];
}

static TARGET void NAMED(by_entries)(const etl_products *job, const etl_entries *x)
{
    for (ptrdiff_t j = 0; j < job->p; j++) {
        for (ptrdiff_t v = 0; v < job->m; v += 12) {
            if (job->m - v > 8) NAMED(entry_tile)(job, x, j, v, 12);
            else if (job->m - v > 4) NAMED(entry_tile)(job, x, j, v, 8);
            else NAMED(entry_tile)(job, x, j, v, 4);
        }
        for (ptrdiff_t v = 0; v < job->n_squared; v++) {
            double total = 0;
            for (ptrdiff_t e = x->starts[j]; e < x->starts[j + 1]; e++) {
                const double value = x->values[e] - job->origin[j];
                total += value * job->vectors[x->rows[e] * job->vector_stride + v] * value;
            }
            out_row(job, v, 1, MOMENTS)[j] += total;
        }
    }
}
#endif

static TARGET void NAMED(axpy)(double a, const double *x, double *y, ptrdiff_t n)
{
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) NAMED(store)(y + i, DOUBLES(y, i) + SPLAT(a) * DOUBLES(x, i));
    for (; i < n; i++) y[i] += a * x[i];
}

static TARGET void NAMED(combine)(const double *const *columns, const double *coef, ptrdiff_t k,
                                  ptrdiff_t n, double *out)
{
    ptrdiff_t a = 0;
    for (; a + 4 <= k; a += 4) {
        const double *x0 = columns[a], *x1 = columns[a + 1];
        const double *x2 = columns[a + 2], *x3 = columns[a + 3];
        const double c0 = coef[a], c1 = coef[a + 1], c2 = coef[a + 2], c3 = coef[a + 3];
        ptrdiff_t i = 0;
        for (; i + LANES <= n; i += LANES)
            NAMED(store)(out + i, DOUBLES(out, i) + SPLAT(c0) * DOUBLES(x0, i) +
                                      SPLAT(c1) * DOUBLES(x1, i) + SPLAT(c2) * DOUBLES(x2, i) +
                                      SPLAT(c3) * DOUBLES(x3, i));
        for (; i < n; i++) out[i] += c0 * x0[i] + c1 * x1[i] + c2 * x2[i] + c3 * x3[i];
    }
    for (; a < k; a++) NAMED(axpy)(coef[a], columns[a], out, n);
}

/* Four outputs share each load of a column, and stay in registers until all have passed. */
static TARGET void NAMED(combine_four)(const double *const *columns, const double *coef,
                                       ptrdiff_t stride, ptrdiff_t k, ptrdiff_t n, double *out)
{
    for (ptrdiff_t first = 0; first < k; first += ROW_STRIP) {
        const ptrdiff_t last = MIN(first + ROW_STRIP, k);
        ptrdiff_t i = 0;
        for (; i + 3 * LANES <= n; i += 3 * LANES) {
            vec values[3], sums[3][4];
            UNROLL for (int c = 0; c < 3; c++)
                UNROLL for (int s = 0; s < 4; s++) sums[c][s] = DOUBLES(out + s * n, i + c * LANES);
            for (ptrdiff_t a = first; a < last; a++) {
                UNROLL for (int c = 0; c < 3; c++) values[c] = DOUBLES(columns[a], i + c * LANES);
                UNROLL for (int s = 0; s < 4; s++)
                    NAMED(accumulate)(sums, values, SPLAT(coef[s * stride + a]), s, 3, 4);
            }
            UNROLL for (int c = 0; c < 3; c++)
                UNROLL for (int s = 0; s < 4; s++)
                    NAMED(store)(out + s * n + i + c * LANES, sums[c][s]);
        }
        for (; i < n; i++)
            for (ptrdiff_t a = first; a < last; a++)
                for (int s = 0; s < 4; s++) out[s * n + i] += coef[s * stride + a] * columns[a][i];
    }
}

static TARGET double NAMED(dot)(const double *x, const double *y, ptrdiff_t n)
{
    vec sums[4] = {SPLAT(0.0), SPLAT(0.0), SPLAT(0.0), SPLAT(0.0)};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        UNROLL for (int s = 0; s < 4; s++)
            sums[s] += DOUBLES(x, i + s * LANES) * DOUBLES(y, i + s * LANES);
    for (; i + LANES <= n; i += LANES) sums[0] += DOUBLES(x, i) * DOUBLES(y, i);
    vec sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double total = TOTAL(sum);
    for (; i < n; i++) total += x[i] * y[i];
    return total;
}

static TARGET double NAMED(score)(double *product, const double *negative_weight, const double *factor,
                                  ptrdiff_t n)
{
    vec tops = SPLAT(0.0);
    ptrdiff_t j = 0;
    for (; j + LANES <= n; j += LANES) {
        vec value = DOUBLES(product, j), negated = value * DOUBLES(negative_weight, j);
        vec score = LARGER(value, negated) * DOUBLES(factor, j);
        NAMED(store)(product + j, score);
        tops = LARGER(score, tops);
    }
    double lanes[LANES], top = 0;
    NAMED(store)(lanes, tops);
    for (int lane = 0; lane < LANES; lane++) top = lanes[lane] > top ? lanes[lane] : top;
    for (; j < n; j++) {
        double negated = product[j] * negative_weight[j];
        product[j] = (product[j] > negated ? product[j] : negated) * factor[j];
        if (product[j] > top) top = product[j];
    }
    return top;
}

/* The compiler vectorises these two loops, which it cannot do with calls of exp and log1p. */
static TARGET void NAMED(decay)(const double *x, double *out, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        /* -|x| = k log 2 + r. Adding 1.5 * 2^52 rounds k, and leaves it in the lowest bits. */
        double size = fabs(x[i]) > 700 ? 700 : fabs(x[i]);
        double shifted = 0x1.8p52 - size * 1.4426950408889634, k = shifted - 0x1.8p52;
        double r = (-size - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33, sum = 0, scale;
        uint64_t bits;
        UNROLL for (int term = 12; term >= 0; term--) sum = sum * r + INVERSE_FACTORIALS[term];
        memcpy(&bits, &shifted, sizeof bits);
        bits = (bits + 1023) << 52;
        memcpy(&scale, &bits, sizeof bits);
        out[i] = sum * scale;
    }
}

static TARGET void NAMED(log_one_plus)(const double *x, double *out, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) { /* 2 atanh(s), in odd and even terms to halve the latency */
        double s = x[i] / (2 + x[i]), s2 = s * s, s4 = s2 * s2, even = 0, odd = 0;
        UNROLL for (int term = 7; term >= 0; term--) {
            even = even * s4 + 2.0 / (4 * term + 1);
            odd = odd * s4 + 2.0 / (4 * term + 3);
        }
        out[i] = s * (even + s2 * odd);
    }
}

static const etl_kernels NAMED(kernels) = {
    LABEL,        NAMED(by_columns), NAMED(by_rows),      BY_ENTRIES,   NAMED(combine),
    NAMED(dot),   NAMED(axpy),       NAMED(score),        NAMED(decay), NAMED(log_one_plus),
    NAMED(rough), NAMED(packed),     NAMED(packed_rough), NAMED(combine_four),
};

#undef vec
#undef BY_ENTRIES
#undef DOUBLES
#undef NAMED
#undef LABEL
#undef TARGET
#undef LANES
#undef SPLAT
#undef LOAD
#undef LARGER
#undef TOTAL
