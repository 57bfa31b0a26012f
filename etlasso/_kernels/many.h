/* Products of contiguous rows with many vectors, in double precision. kernels.h includes this file.

   They are bound by arithmetic, so it pays to copy a tile of X, less its origin, into the
   first-level cache, and to let all the vectors pass by it. */
#define MANY_WIDTH (2 * LANES)
#define MANY_HEIGHT (REGISTERS == 32 ? 12 : 6) /* vectors whose sums stay in registers */

/* tile[i][c] = x[i][c] - origin[c], and 0 beyond `width`. */
INLINE void NAMED(pack)(const char *x, ptrdiff_t row_bytes, const double *origin, ptrdiff_t depth,
                        ptrdiff_t width, double *restrict tile, etl_dtype dtype)
{
    if (width < MANY_WIDTH) memset(tile, 0, depth * MANY_WIDTH * sizeof(double));
    for (ptrdiff_t i = 0; i < depth; i++, tile += MANY_WIDTH) {
        const char *row = x + i * row_bytes;
        PREFETCH((uintptr_t)row + 16 * row_bytes);
        PREFETCH((uintptr_t)row + 16 * row_bytes + 64);
        if (width == MANY_WIDTH)
            for (int c = 0; c < MANY_WIDTH; c++) tile[c] = item(row, c, dtype) - origin[c];
        else
            for (ptrdiff_t c = 0; c < width; c++) tile[c] = item(row, c, dtype) - origin[c];
    }
}

/* out[v][c] += sum_i vectors[v][i] * tile[i][c], for the last `count` of the next vectors. */
INLINE void NAMED(pass_by)(const double *tile, const double *vectors, ptrdiff_t stride,
                           ptrdiff_t depth, ptrdiff_t width, ptrdiff_t count, double *out,
                           ptrdiff_t out_stride)
{
    vec sums[MANY_HEIGHT][2];
    double totals[MANY_HEIGHT][MANY_WIDTH];
    UNROLL for (int v = 0; v < MANY_HEIGHT; v++) sums[v][0] = sums[v][1] = SPLAT(0.0);
    for (ptrdiff_t i = 0; i < depth; i++) {
        const vec left = DOUBLES(tile, i * MANY_WIDTH), right = DOUBLES(tile, i * MANY_WIDTH + LANES);
        UNROLL for (int v = 0; v < MANY_HEIGHT; v++) {
            const vec factor = SPLAT(vectors[v * stride + i]);
            sums[v][0] += left * factor, sums[v][1] += right * factor;
        }
    }
    UNROLL for (int v = 0; v < MANY_HEIGHT; v++)
        NAMED(store)(totals[v], sums[v][0]), NAMED(store)(totals[v] + LANES, sums[v][1]);
    for (ptrdiff_t v = MANY_HEIGHT - count; v < MANY_HEIGHT; v++)
        if (width == MANY_WIDTH)
            for (int c = 0; c < MANY_WIDTH; c++) out[v * out_stride + c] += totals[v][c];
        else
            for (ptrdiff_t c = 0; c < width; c++) out[v * out_stride + c] += totals[v][c];
}

/* As `across`, for X by rows. */
static TARGET int NAMED(with_many)(const etl_products *job, const char *x, ptrdiff_t row_bytes)
{
    enum { LEAST = 36, DEPTH = 160, PANEL = 192 };
    double tile[DEPTH * MANY_WIDTH], origin[MANY_WIDTH];
    if (job->m - job->n_squared < LEAST || job->p < ETL_NARROWEST) return 0;
    for (ptrdiff_t panel = 0; panel < job->p; panel += PANEL)
        for (ptrdiff_t i = 0; i < job->n; i += DEPTH)
            for (ptrdiff_t j = panel; j < MIN(panel + PANEL, job->p); j += MANY_WIDTH) {
                const ptrdiff_t depth = MIN(DEPTH, job->n - i), width = MIN(MANY_WIDTH, job->p - j);
                const char *corner = x + i * row_bytes + j * item_size(job->dtype);
                for (ptrdiff_t c = 0; c < width; c++) origin[c] = job->origin ? job->origin[j + c] : 0;
#define PACK(dtype) NAMED(pack)(corner, row_bytes, origin, depth, width, tile, dtype)
                if (job->dtype == ETL_FLOAT64) PACK(ETL_FLOAT64);
                else if (job->dtype == ETL_FLOAT32) PACK(ETL_FLOAT32);
                else PACK(ETL_INT8);
#undef PACK
                for (ptrdiff_t v = job->n_squared; v < job->m; v += MANY_HEIGHT) {
                    const ptrdiff_t first = MIN(v, job->m - MANY_HEIGHT); /* the last ones overlap */
                    NAMED(pass_by)(tile, job->vectors + first * job->vector_stride + i,
                                   job->vector_stride, depth, width, MANY_HEIGHT - (v - first),
                                   job->out + first * job->out_stride + j, job->out_stride);
                }
            }
    return 1;
}

#undef MANY_WIDTH
#undef MANY_HEIGHT
