/* The kernels of simd.h, written once over a vector type. simd.c includes this file once for
   each instruction set, after defining the macros that its last lines undefine.

   INLINE functions take their shape as constant arguments, so each call site compiles to a loop
   whose accumulators all stay in registers. */
#define vec NAMED(vec)
#define DOUBLES(x, i) LOAD(x, i, ETL_FLOAT64)

#ifndef ETLASSO_TILE_SHAPES
#define ETLASSO_TILE_SHAPES
enum {
    MOMENTS = 0,        /* a group of one vector that takes both the sums and the squares */
    COLUMN_ROWS = 2048, /* by_columns: rows a tile, so that the vectors stay in cache */
    COLUMN_PANEL = 96,  /* by_columns: columns that share those vectors */
    ACROSS_ROWS = 512,  /* across: rows of the vectors that are turned at a time */
    ACROSS_PANEL = 512, /* across: columns that share them */
    ROW_STRIP = 24,     /* by_rows: rows summed between two stores of the accumulators */
    ROW_PANEL = 1536,   /* by_rows: columns whose sums stay in cache */
    COMBINED = 12,      /* combine_four: columns between two stores of the accumulators */
};
/* The vectors in a group, and the sums that it takes from each column. */
#define VECTORS(group) ((group) == MOMENTS ? 1 : (group))
#define SUMS(group) ((group) == MOMENTS ? 2 : (group))
/* Columns (or vectors of columns) at a time: as many as the registers hold. Each divides TILE. */
#define WIDTH(group) (REGISTERS == 32 || (group) == 1 ? 6 : SUMS(group) == 2 ? 4 : 3)
#define TILE (REGISTERS == 32 ? 6 : 12)

/* Read from the k-th on, these keep the last k lanes of eight. */
static const double LAST_LANES[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};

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

/* The products one value at a time, for a matrix too small to fill a vector. */
static void add_products(const etl_products *job, const char *column, ptrdiff_t step, ptrdiff_t j)
{
    for (ptrdiff_t v = 0; v < job->m; v++) {
        double sum = 0, square = 0;
        for (ptrdiff_t i = 0; i < job->n; i++) {
            double value = item(column + i * step, 0, job->dtype) - (job->origin ? job->origin[j] : 0);
            double product = value * job->vectors[v * job->vector_stride + i];
            sum += product, square += product * value;
        }
        out_row(job, v, 0, MOMENTS)[j] += sum;
        if (v < job->n_squared) out_row(job, v, 1, MOMENTS)[j] += square;
    }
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

#include "across.h"
#include "many.h"

INLINE void NAMED(accumulate)(vec sums[][4], const vec *values, vec factor, int s, int width,
                              int group)
{
    UNROLL for (int c = 0; c < width; c++) {
        sums[c][s] += values[c] * factor;
        if (group == MOMENTS) sums[c][1] += values[c] * factor * values[c];
    }
}

/* Adds the rows from i on to the sums, with the factors of each lane times `mask`. */
INLINE void NAMED(column_step)(vec sums[][4], const void *const *x, const vec *origin,
                               const double *vectors, ptrdiff_t stride, ptrdiff_t i, vec mask,
                               etl_dtype dtype, int shifted, int group)
{
    const int width = WIDTH(group), n_vectors = VECTORS(group);
    vec values[6];
    UNROLL for (int c = 0; c < width; c++) {
        values[c] = LOAD(x[c], i, dtype);
        if (shifted) values[c] -= origin[c];
    }
    UNROLL for (int s = 0; s < n_vectors; s++)
        NAMED(accumulate)(sums, values, DOUBLES(vectors + s * stride, i) * mask, s, width, group);
}

INLINE void NAMED(column_tile)(const etl_products *job, const void *const *columns, tile at,
                               etl_dtype dtype, int shifted, int group)
{
    const double *vectors = job->vectors + at.v * job->vector_stride;
    const ptrdiff_t stride = job->vector_stride, rest = (at.i_end - at.i) % LANES;
    const int width = WIDTH(group), n_sums = SUMS(group);
    /* Only the first group would wait for memory. So each group fetches its share of the next
       tile while it computes, if that is one run of whole columns. */
    const ptrdiff_t run = job->n > COLUMN_ROWS ? 0 : width * item_size(dtype);
    const ptrdiff_t pace = run * LANES * VECTORS(group) / job->m;
    const int n_lines = (int)(width * item_size(dtype) * LANES + 127) / 128;
    for (ptrdiff_t j = at.j; j < at.j_end; j += width) {
        uintptr_t ahead = (uintptr_t)columns[MIN(j + TILE, job->p - 1)] + run * job->n * at.v / job->m;
        const void *x[6];
        vec origin[6], sums[6][4];
        UNROLL for (int c = 0; c < width; c++) {
            ptrdiff_t column = MIN(j + c, at.j_end - 1); /* a short tile repeats its last column */
            x[c] = columns[column];
            origin[c] = SPLAT(shifted ? job->origin[column] : 0.0);
            UNROLL for (int s = 0; s < n_sums; s++) sums[c][s] = SPLAT(0.0);
        }
        for (ptrdiff_t i = at.i; i < at.i_end - rest; i += LANES, ahead += pace) {
            UNROLL for (int line = 0; line < n_lines; line++) PREFETCH(ahead + 64 * line);
            NAMED(column_step)(sums, x, origin, vectors, stride, i, SPLAT(1.0), dtype, shifted, group);
        }
        if (rest) /* the last vector overlaps the one before */
            NAMED(column_step)(sums, x, origin, vectors, stride, at.i_end - LANES,
                               DOUBLES(LAST_LANES, 8 - LANES + rest), dtype, shifted, group);
        UNROLL for (int c = 0; c < width; c++)
            UNROLL for (int s = 0; s < n_sums; s++)
                if (j + c < at.j_end) out_row(job, at.v, s, group)[j + c] += TOTAL(sums[c][s]);
    }
}

static TARGET void NAMED(by_columns)(const etl_products *job, const void *const *columns)
{
    tile at;
    if (job->n < LANES) {
        for (ptrdiff_t j = 0; j < job->p; j++) add_products(job, columns[j], item_size(job->dtype), j);
        return;
    }
    const ptrdiff_t left = NAMED(across)(job, columns) ? job->n_squared : job->m;
    for (ptrdiff_t panel = 0; left && panel < job->p; panel += COLUMN_PANEL)
        for (at.i = 0; at.i < job->n; at.i = at.i_end) {
            at.i_end = MIN(at.i + COLUMN_ROWS, job->n);
            for (at.j = panel; at.j < MIN(panel + COLUMN_PANEL, job->p); at.j = at.j_end) {
                at.j_end = MIN(at.j + TILE, job->p);
                for (at.v = 0; at.v < left;) {
                    int group = next_group(job, at.v);
                    SPECIALISE(NAMED(column_tile), group, job, columns, at)
                    at.v += VECTORS(group);
                }
            }
        }
}

/* `width` vectors of columns from j on. Only the lanes of `mask` are added to the products. */
INLINE void NAMED(row_vectors)(const etl_products *job, const char *x, ptrdiff_t row_bytes, tile at,
                               ptrdiff_t j, vec mask, int width, etl_dtype dtype, int shifted,
                               int group)
{
    const double *vectors = job->vectors + at.v * job->vector_stride, *origin = job->origin;
    const ptrdiff_t stride = job->vector_stride, size = item_size(dtype);
    /* A strip has more rows than the hardware's prefetcher follows. Each group fetches its share
       of the next tile. */
    const ptrdiff_t ahead = size * (j + LANES * TILE) + size * LANES * width * at.v / job->m;
    const int n_lines = (int)(width * size * LANES + 63) / 64;
    const int n_sums = SUMS(group), n_vectors = VECTORS(group);
    vec values[6], sums[6][4];
    UNROLL for (int c = 0; c < width; c++)
        UNROLL for (int s = 0; s < n_sums; s++) sums[c][s] = SPLAT(0.0);
    for (ptrdiff_t i = at.i; i < at.i_end; i++) {
        const char *row = x + i * row_bytes;
        UNROLL for (int line = 0; line < n_lines; line++) PREFETCH((uintptr_t)row + ahead + 64 * line);
        UNROLL for (int c = 0; c < width; c++) {
            values[c] = LOAD(row, j + c * LANES, dtype);
            if (shifted) values[c] -= DOUBLES(origin, j + c * LANES);
        }
        UNROLL for (int s = 0; s < n_vectors; s++)
            NAMED(accumulate)(sums, values, SPLAT(vectors[s * stride + i]), s, width, group);
    }
    UNROLL for (int s = 0; s < n_sums; s++) {
        double *out = out_row(job, at.v, s, group) + j;
        UNROLL for (int c = 0; c < width; c++)
            NAMED(store)(out + c * LANES, DOUBLES(out, c * LANES) + sums[c][s] * mask);
    }
}

INLINE void NAMED(row_tile)(const etl_products *job, const char *x, ptrdiff_t row_bytes, tile at,
                            etl_dtype dtype, int shifted, int group)
{
    ptrdiff_t j = at.j;
    for (; j + WIDTH(group) * LANES <= at.j_end; j += WIDTH(group) * LANES)
        NAMED(row_vectors)(job, x, row_bytes, at, j, SPLAT(1.0), WIDTH(group), dtype, shifted, group);
    for (; j < at.j_end; j += LANES) { /* the last vector overlaps the one before */
        const ptrdiff_t count = MIN(at.j_end - j, LANES);
        NAMED(row_vectors)(job, x, row_bytes, at, j + count - LANES,
                           DOUBLES(LAST_LANES, 8 - LANES + count), 1, dtype, shifted, group);
    }
}

static TARGET void NAMED(by_rows)(const etl_products *job, const char *x, ptrdiff_t row_bytes)
{
    tile at;
    if (job->p < LANES) {
        for (ptrdiff_t j = 0; j < job->p; j++) add_products(job, x + j * item_size(job->dtype), row_bytes, j);
        return;
    }
    const ptrdiff_t left = NAMED(with_many)(job, x, row_bytes) ? job->n_squared : job->m;
    for (ptrdiff_t panel = 0; left && panel < job->p; panel += ROW_PANEL)
        for (at.i = 0; at.i < job->n; at.i = at.i_end) {
            at.i_end = MIN(at.i + ROW_STRIP, job->n);
            for (at.j = panel; at.j < MIN(panel + ROW_PANEL, job->p); at.j = at.j_end) {
                at.j_end = MIN(at.j + TILE * LANES, job->p);
                for (at.v = 0; at.v < left;) {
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
                              ptrdiff_t v, int width, etl_dtype dtype)
{
    vec sums[12 / LANES];
    double totals[12];
    UNROLL for (int s = 0; s < width / LANES; s++) sums[s] = SPLAT(0.0);
    for (ptrdiff_t e = x->starts[j]; e < x->starts[j + 1]; e++) {
        const ptrdiff_t factors = x->rows[e] * job->vector_stride + v;
        const double value = x->values[e] - job->origin[j];
        UNROLL for (int s = 0; s < width / LANES; s++)
            sums[s] += SPLAT(value) * LOAD(x->vectors, factors + s * LANES, dtype);
    }
    UNROLL for (int s = 0; s < width / LANES; s++) NAMED(store)(totals + s * LANES, sums[s]);
    for (int s = 0; s < MIN(width, job->m - v); s++) out_row(job, v, s, 1)[j] += totals[s];
}

static TARGET void NAMED(by_entries)(const etl_products *job, const etl_entries *x)
{
    for (ptrdiff_t j = 0; j < job->p; j++) {
        for (ptrdiff_t v = 0; v < job->m; v += 12) {
            if (job->dtype == ETL_FLOAT32) NAMED(entry_tile)(job, x, j, v, 8, ETL_FLOAT32);
            else if (job->m - v > 8) NAMED(entry_tile)(job, x, j, v, 12, ETL_FLOAT64);
            else if (job->m - v > 4) NAMED(entry_tile)(job, x, j, v, 8, ETL_FLOAT64);
            else NAMED(entry_tile)(job, x, j, v, 4, ETL_FLOAT64);
        }
        for (ptrdiff_t v = 0; v < job->n_squared; v++) {
            double total = 0;
            for (ptrdiff_t e = x->starts[j]; e < x->starts[j + 1]; e++) {
                const double value = x->values[e] - job->origin[j];
                total += value * item(x->vectors, x->rows[e] * job->vector_stride + v, ETL_FLOAT64) * value;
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
    const int width = WIDTH(4);
    for (ptrdiff_t first = 0; first < k; first += COMBINED) {
        const ptrdiff_t last = MIN(first + COMBINED, k);
        ptrdiff_t i = 0;
        for (; i + width * LANES <= n; i += width * LANES) {
            vec values[6], sums[6][4];
            UNROLL for (int c = 0; c < width; c++)
                UNROLL for (int s = 0; s < 4; s++) sums[c][s] = DOUBLES(out + s * n, i + c * LANES);
            for (ptrdiff_t a = first; a < last; a++) {
                UNROLL for (int c = 0; c < width; c++) values[c] = DOUBLES(columns[a], i + c * LANES);
                UNROLL for (int s = 0; s < 4; s++)
                    NAMED(accumulate)(sums, values, SPLAT(coef[s * stride + a]), s, width, 4);
            }
            UNROLL for (int c = 0; c < width; c++)
                UNROLL for (int s = 0; s < 4; s++)
                    NAMED(store)(out + s * n + i + c * LANES, sums[c][s]);
        }
        for (ptrdiff_t a = first; a < last; a++)
            for (int s = 0; s < 4; s++)
                NAMED(axpy)(coef[s * stride + a], columns[a] + i, out + s * n + i, n - i);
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

static TARGET void NAMED(covariance)(const etl_shares *job, double *restrict x)
{
    enum { RUN = 128 }; /* rows, whose values are still in cache for the second pass */
    for (ptrdiff_t start = 0; start < job->n; start += RUN) {
        const ptrdiff_t count = MIN(RUN, job->n - start);
        const double *weight = job->weight + start, floor = job->floor;
        double mean[RUN] = {0}, total[RUN] = {0};
        for (ptrdiff_t c = 0; c < job->k; c++) {
            const double *share = job->shares + c * job->n + start, *own = x + c * job->n + start;
            for (ptrdiff_t i = 0; i < count; i++) mean[i] += share[i] * own[i], total[i] += own[i];
        }
        for (ptrdiff_t i = 0; i < count; i++) total[i] *= job->common[start + i];
        for (ptrdiff_t c = 0; c < job->k; c++) {
            const double *share = job->shares + c * job->n + start;
            double *own = x + c * job->n + start;
            for (ptrdiff_t i = 0; i < count; i++)
                own[i] = total[i] + weight[i] * (share[i] * (own[i] - mean[i]) + floor * own[i]);
        }
    }
}

/* The sums for `height` columns of `left` and `width` vectors of `right` stay in registers. */
INLINE void NAMED(outer_tile)(const double *left, ptrdiff_t left_width, const double *right,
                              ptrdiff_t right_width, ptrdiff_t n, double *out, int width)
{
    enum { height = REGISTERS / 4 };
    vec values[3], sums[height][3];
    UNROLL for (int a = 0; a < height; a++)
        UNROLL for (int c = 0; c < width; c++) sums[a][c] = SPLAT(0.0);
    for (ptrdiff_t i = 0; i < n; i++, left += left_width, right += right_width) {
        UNROLL for (int c = 0; c < width; c++) values[c] = DOUBLES(right, c * LANES);
        UNROLL for (int a = 0; a < height; a++)
            UNROLL for (int c = 0; c < width; c++) sums[a][c] += SPLAT(left[a]) * values[c];
    }
    UNROLL for (int a = 0; a < height; a++)
        UNROLL for (int c = 0; c < width; c++) {
            double *own = out + a * right_width + c * LANES;
            NAMED(store)(own, DOUBLES(own, 0) + sums[a][c]);
        }
}

static TARGET void NAMED(outer)(const double *left, ptrdiff_t left_width, const double *right,
                                ptrdiff_t right_width, ptrdiff_t n, double *out)
{
    for (ptrdiff_t end = right_width; end > 0; end -= 3 * LANES)
        for (ptrdiff_t a = 0; a < (left == right ? end : left_width); a += REGISTERS / 4) {
            ptrdiff_t b = end < 3 * LANES ? 0 : end - 3 * LANES;
            if (left == right && b < a) b = a;
            const double *from = right + b;
            double *to = out + a * right_width + b;
            switch ((end - b) / LANES) {
            case 1: NAMED(outer_tile)(left + a, left_width, from, right_width, n, to, 1); break;
            case 2: NAMED(outer_tile)(left + a, left_width, from, right_width, n, to, 2); break;
            default: NAMED(outer_tile)(left + a, left_width, from, right_width, n, to, 3);
            }
        }
}

static const etl_kernels NAMED(kernels) = {
    LABEL,        NAMED(by_columns), NAMED(by_rows),      BY_ENTRIES,   NAMED(combine),
    NAMED(dot),   NAMED(axpy),       NAMED(score),        NAMED(decay), NAMED(log_one_plus),
    NAMED(rough), NAMED(packed),     NAMED(packed_rough), NAMED(combine_four), NAMED(covariance),
    NAMED(outer),
};

#undef vec
#undef BY_ENTRIES
#undef DOUBLES
#undef NAMED
#undef LABEL
#undef TARGET
#undef LANES
#undef REGISTERS
#undef SPLAT
#undef LOAD
#undef LARGER
#undef TOTAL
