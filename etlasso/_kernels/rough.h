/* Products with many vectors, in single precision. simd.c includes this file once for each
   instruction set, after defining the macros that its last lines undefine.

   With many vectors a read is bound by arithmetic, so it pays to convert a tile of X once and keep
   it in the first-level cache while all the vectors pass by. */
#define floats NAMED(floats)
#define TILE_WIDTH (2 * FLOAT_LANES)

#if defined(__GNUC__)
typedef float floats __attribute__((vector_size(4 * FLOAT_LANES)));
#else
typedef float floats;
#endif

/* tile[i][c] = x[i][c] - origin[c] for FLOAT_LANES columns, and 0 beyond `width`. Steps count
   bytes, and one of them is that of an item. */
INLINE void NAMED(convert)(const char *x, ptrdiff_t row_step, ptrdiff_t column_step,
                           const double *origin, ptrdiff_t height, ptrdiff_t width,
                           float *restrict tile, etl_dtype dtype)
{
    if (width < FLOAT_LANES) {
        memset(tile, 0, height * FLOAT_LANES * sizeof(float));
        for (ptrdiff_t c = 0; c < width; c++)
            for (ptrdiff_t i = 0; i < height; i++)
                tile[i * FLOAT_LANES + c] =
                    (float)(item(x + c * column_step + i * row_step, 0, dtype) - origin[c]);
    } else if (column_step == item_size(dtype))
        for (ptrdiff_t i = 0; i < height; i++) {
            PREFETCH((uintptr_t)x + (i + 16) * row_step);
            PREFETCH((uintptr_t)x + (i + 16) * row_step + 64);
            for (int c = 0; c < FLOAT_LANES; c++)
                tile[i * FLOAT_LANES + c] = (float)(item(x + i * row_step, c, dtype) - origin[c]);
        }
    else { /* in two loops, each of which the compiler can vectorise */
        float columns[FLOAT_LANES][ETL_ROUGH_DEPTH];
        for (int c = 0; c < FLOAT_LANES; c++)
            for (ptrdiff_t i = 0; i < height; i++)
                columns[c][i] = (float)(item(x + c * column_step, i, dtype) - origin[c]);
        for (ptrdiff_t i = 0; i < height; i++)
            UNROLL for (int c = 0; c < FLOAT_LANES; c++) tile[i * FLOAT_LANES + c] = columns[c][i];
    }
}

/* out[v][c] += sum_i factors[i][v] * tile[i][c], for `count` of the next FLOAT_VECTORS vectors
   and two tiles, one after the other. */
INLINE void NAMED(multiply)(const floats *tile, const float *factors, ptrdiff_t height,
                            ptrdiff_t width, ptrdiff_t count, double *out, ptrdiff_t out_stride)
{
    floats sums[FLOAT_VECTORS][2];
    float totals[FLOAT_VECTORS][TILE_WIDTH];
    UNROLL for (int v = 0; v < FLOAT_VECTORS; v++) sums[v][0] = sums[v][1] = (floats){0};
    for (ptrdiff_t i = 0; i < height; i++)
        UNROLL for (int v = 0; v < FLOAT_VECTORS; v++) {
            sums[v][0] += tile[i] * factors[i * ETL_ROUGH_GROUP + v];
            sums[v][1] += tile[ETL_ROUGH_DEPTH + i] * factors[i * ETL_ROUGH_GROUP + v];
        }
    UNROLL for (int v = 0; v < FLOAT_VECTORS; v++) {
        const floats left = sums[v][0], right = sums[v][1];
        memcpy(totals[v], &left, sizeof left);
        memcpy(totals[v] + FLOAT_LANES, &right, sizeof right);
    }
    for (ptrdiff_t v = 0; v < count; v++)
        if (width == TILE_WIDTH)
            for (int c = 0; c < TILE_WIDTH; c++) out[v * out_stride + c] += totals[v][c];
        else
            for (ptrdiff_t c = 0; c < width; c++) out[v * out_stride + c] += totals[v][c];
}

static TARGET void NAMED(rough)(const etl_products *job, const char *x, ptrdiff_t row_step,
                                ptrdiff_t column_step, const float *vectors)
{
    enum { PANEL = 192 }; /* columns whose sums stay in the second-level cache */
    floats tile[2 * ETL_ROUGH_DEPTH];
    for (ptrdiff_t panel = 0; panel < job->p; panel += PANEL)
        for (ptrdiff_t i = 0; i < job->n; i += ETL_ROUGH_DEPTH)
            for (ptrdiff_t j = panel; j < MIN(panel + PANEL, job->p); j += TILE_WIDTH) {
                const ptrdiff_t height = MIN(ETL_ROUGH_DEPTH, job->n - i);
                const ptrdiff_t width = MIN(TILE_WIDTH, job->p - j);
                const char *corner = x + i * row_step + j * column_step;
#define CONVERT(dtype)                                                                         \
    for (ptrdiff_t c = 0; c < TILE_WIDTH; c += FLOAT_LANES)                                    \
    NAMED(convert)(corner + MIN(c, width) * column_step, row_step, column_step,                \
                   job->origin + j + MIN(c, width), height, width - c,                         \
                   (float *)tile + c * ETL_ROUGH_DEPTH, dtype)
                if (job->dtype == ETL_FLOAT64) CONVERT(ETL_FLOAT64);
                else if (job->dtype == ETL_FLOAT32) CONVERT(ETL_FLOAT32);
                else CONVERT(ETL_INT8);
#undef CONVERT
                for (ptrdiff_t v = 0; v < job->m; v += FLOAT_VECTORS) {
                    const ptrdiff_t row = v / ETL_ROUGH_GROUP * job->n + i;
                    NAMED(multiply)(tile, vectors + row * ETL_ROUGH_GROUP + v % ETL_ROUGH_GROUP,
                                    height, width, MIN(FLOAT_VECTORS, job->m - v),
                                    job->out + v * job->out_stride + j, job->out_stride);
                }
            }
}

#define LANE_BYTES (FLOAT_LANES > 1 ? 4 * FLOAT_LANES : 32)
#define REAL double
#define PRECISION(name) NAMED(name)
#include "packed.h"
#define REAL float
#define PRECISION(name) NAMED(name##_rough)
#include "packed.h"

#undef LANE_BYTES
#undef floats
#undef TILE_WIDTH
#undef FLOAT_LANES
#undef FLOAT_VECTORS
