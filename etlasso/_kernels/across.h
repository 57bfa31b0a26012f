/* Products of contiguous columns with several vectors, which lie across the lanes. kernels.h
   includes this file.

   A dot product has to load both of its factors for each multiplication. Here a strip of the
   vectors is turned once, each value of X meets all of them, and X is read in its own order. */
#define ACROSS_COLUMNS (REGISTERS / 4)
#define ACROSS_WIDTH (3 * LANES) /* vectors at a time */

/* totals[c][v] = sum_i x[c][i] * turned[i][v], for `width` registers of vectors. Meanwhile it asks
   memory for the `next` columns, whose items have this size. */
INLINE void NAMED(across_tile)(const double *const *x, const char *const *next, ptrdiff_t size,
                               const double *turned, ptrdiff_t depth,
                               double totals[][ACROSS_WIDTH], int width)
{
    vec values[3], sums[ACROSS_COLUMNS][3];
    UNROLL for (int c = 0; c < ACROSS_COLUMNS; c++)
        UNROLL for (int s = 0; s < width; s++) sums[c][s] = SPLAT(0.0);
    for (size_t i = 0; i < (size_t)depth; i++) {
        PREFETCH(next[i % ACROSS_COLUMNS] + i * size);
        UNROLL for (int s = 0; s < width; s++) values[s] = DOUBLES(turned, (i * width + s) * LANES);
        UNROLL for (int c = 0; c < ACROSS_COLUMNS; c++)
            UNROLL for (int s = 0; s < width; s++) sums[c][s] += SPLAT(x[c][i]) * values[s];
    }
    UNROLL for (int c = 0; c < ACROSS_COLUMNS; c++)
        UNROLL for (int s = 0; s < width; s++) NAMED(store)(totals[c] + s * LANES, sums[c][s]);
}

/* Some values of column j from row i on, less its origin: in place if they can be, else in `room`. */
INLINE const double *NAMED(shifted)(const etl_products *job, const void *const *columns, ptrdiff_t j,
                                    ptrdiff_t i, ptrdiff_t depth, double *restrict room)
{
    const double origin = job->origin ? job->origin[j] : 0;
    if (job->dtype == ETL_FLOAT64 && origin == 0) return (const double *)columns[j] + i;
#define SHIFT(dtype) for (ptrdiff_t k = 0; k < depth; k++) room[k] = item(columns[j], i + k, dtype) - origin
    if (job->dtype == ETL_FLOAT64) SHIFT(ETL_FLOAT64);
    else if (job->dtype == ETL_FLOAT32) SHIFT(ETL_FLOAT32);
    else SHIFT(ETL_INT8);
#undef SHIFT
    return room;
}

/* Adds the products of one part of X with `count` vectors. */
static TARGET void NAMED(across_part)(const etl_products *job, const void *const *columns, tile at,
                                      ptrdiff_t count)
{
    const ptrdiff_t depth = at.i_end - at.i, size = item_size(job->dtype);
    const ptrdiff_t width = (count + LANES - 1) / LANES;
    vec lines[ACROSS_ROWS * 3]; /* for their alignment */
    double *turned = (double *)lines, room[ACROSS_COLUMNS][ACROSS_ROWS + 8];
    double totals[ACROSS_COLUMNS][ACROSS_WIDTH];
    for (ptrdiff_t i = 0; i < depth; i++) {
        const double *row = job->vectors + at.v * job->vector_stride + at.i + i;
        NAMED(store)(turned + ((i + 1) * width - 1) * LANES, SPLAT(0.0));
        for (ptrdiff_t v = 0; v < count; v++) turned[i * width * LANES + v] = row[v * job->vector_stride];
    }
    for (ptrdiff_t j = at.j; j < at.j_end; j += ACROSS_COLUMNS) {
        const double *x[ACROSS_COLUMNS];
        const char *next[ACROSS_COLUMNS];
        for (int c = 0; c < ACROSS_COLUMNS; c++) { /* a short tile repeats its last column */
            x[c] = NAMED(shifted)(job, columns, MIN(j + c, at.j_end - 1), at.i, depth, room[c]);
            next[c] = (const char *)columns[MIN(j + ACROSS_COLUMNS + c, at.j_end - 1)] + at.i * size;
        }
        if (width == 3) NAMED(across_tile)(x, next, size, turned, depth, totals, 3);
        else if (width == 2) NAMED(across_tile)(x, next, size, turned, depth, totals, 2);
        else NAMED(across_tile)(x, next, size, turned, depth, totals, 1);
        for (ptrdiff_t v = 0; v < count; v++)
            for (ptrdiff_t c = 0; c < MIN(ACROSS_COLUMNS, at.j_end - j); c++)
                job->out[(at.v + v) * job->out_stride + j + c] += totals[c][v];
    }
}

/* The products of the vectors that need no squares. Returns whether there were enough vectors and
   columns to make that worth while. */
static TARGET int NAMED(across)(const etl_products *job, const void *const *columns)
{
    tile at;
    const ptrdiff_t least = job->origin ? 16 : 7; /* to shift X takes a pass of its own */
    if (job->m - job->n_squared < least || job->p < ETL_NARROWEST) return 0;
    for (at.j = 0; at.j < job->p; at.j = at.j_end) {
        at.j_end = job->p - at.j < 3 * ACROSS_PANEL / 2 ? job->p : at.j + ACROSS_PANEL;
        for (at.i = 0; at.i < job->n; at.i = at.i_end) {
            at.i_end = MIN(at.i + ACROSS_ROWS, job->n);
            for (at.v = job->n_squared; at.v < job->m; at.v += ACROSS_WIDTH)
                NAMED(across_part)(job, columns, at, MIN(ACROSS_WIDTH, job->m - at.v));
        }
    }
    return 1;
}

#undef ACROSS_COLUMNS
#undef ACROSS_WIDTH
