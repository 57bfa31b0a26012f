/* The vector kernels: every loop that must run at the speed of the hardware. */
#ifndef ETLASSO_SIMD_H
#define ETLASSO_SIMD_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define ETL_PREFETCH(address) __builtin_prefetch((const void *)(address), 0, 2)
#else
#define ETL_PREFETCH(address) ((void)(address))
#endif

typedef enum { ETL_FLOAT64, ETL_FLOAT32, ETL_INT8 } etl_dtype;

/* Products of p columns with m vectors, summed in double precision:

       out[v][j]     += sum_i (x[i][j] - origin[j])   * vectors[v][i]   for v < m
       out[m + v][j] += sum_i (x[i][j] - origin[j])^2 * vectors[v][i]   for v < n_squared

   Subtracting a nearby origin keeps the digits of a column such as 1e9 + noise.
   A NULL origin means zero, and is for float64 alone. Strides count doubles.
   A column's sums have the same bits in any job of ETL_NARROWEST columns or more. */
enum { ETL_NARROWEST = 48 };
typedef struct {
    etl_dtype dtype;
    ptrdiff_t n, p;
    const double *origin;
    const double *vectors;
    ptrdiff_t m, n_squared, vector_stride;
    double *out;
    ptrdiff_t out_stride;
} etl_products;

/* Compressed columns: column j holds values[starts[j]] up to values[starts[j + 1]].

   Their vectors are the columns of an array with n rows, padded to a multiple of four, so that an
   entry finds its factors side by side. It has the job's dtype. That may be float32, which takes
   half the cache, if the array has eight columns and none meets the squares. */
typedef struct {
    const double *values;
    const int32_t *rows;
    const ptrdiff_t *starts;
    const void *vectors;
} etl_entries;

/* The products without squares, in single precision. The steps between rows and columns count
   bytes, and one is an item's size. The vectors come in groups, as
   vectors[group][i][ETL_ROUGH_GROUP]. At most ETL_ROUGH_DEPTH terms are summed before the rest
   goes on in double precision. */
enum { ETL_ROUGH_GROUP = 12, ETL_ROUGH_DEPTH = 160 };
typedef void (*etl_rough)(const etl_products *job, const char *x, ptrdiff_t row_step,
                          ptrdiff_t column_step, const float *vectors);

/* Sums over the 2-bit calls of p variants, for m vectors:

       sums[j][v] += sum_i values[call of i in j][v] * vectors[i][v]

   A strip holds ETL_STRIP bytes of every variant in turn. `vectors` has a row for every call of
   every strip. It, `values` and `sums` have rows of `stride`, a multiple of ETL_MOST_LANES.
   `room` holds ETL_TABLE * ETL_STRIP + p vectors of 64 bytes, and is aligned to that. A table
   has 256 entries and a gap, without which the common bytes of all would share a few cache sets. */
enum { ETL_STRIP = 8, ETL_MOST_LANES = 16, ETL_TABLE = 256 + 21 };
typedef struct {
    const uint8_t *strips;
    ptrdiff_t n_strips, strip_step, p;
    const double *vectors, *values;
    ptrdiff_t m, stride;
    void *room;
    double *sums;
} etl_calls;

/* For each of n rows, a k by k matrix: weight * (diag(s + floor) - s s') + common, where s are the
   row's shares[c][i]. */
typedef struct {
    ptrdiff_t n, k;
    const double *shares, *weight, *common;
    double floor;
} etl_shares;

typedef struct {
    const char *name;
    /* The products, when each column is contiguous. */
    void (*by_columns)(const etl_products *job, const void *const *columns);
    /* The products, when each row is contiguous. */
    void (*by_rows)(const etl_products *job, const char *x, ptrdiff_t row_bytes);
    /* The products over stored entries alone. */
    void (*by_entries)(const etl_products *job, const etl_entries *x);
    /* out += sum_a coef[a] * columns[a] */
    void (*combine)(const double *const *columns, const double *coef, ptrdiff_t k, ptrdiff_t n,
                    double *out);
    double (*dot)(const double *x, const double *y, ptrdiff_t n);
    /* y += a * x */
    void (*axpy)(double a, const double *x, double *y, ptrdiff_t n);
    /* Turns each product into max(product, negative_weight * product) * factor, and returns the largest. */
    double (*score)(double *product, const double *negative_weight, const double *factor, ptrdiff_t n);
    /* out = exp(-|x|), but no less than exp(-700), to within two units in the last place. */
    void (*decay)(const double *x, double *out, ptrdiff_t n);
    /* out = log(1 + x), as accurately, for x from 0 to 1. */
    void (*log_one_plus)(const double *x, double *out, ptrdiff_t n);
    etl_rough rough;
    void (*packed)(const etl_calls *job);
    void (*packed_rough)(const etl_calls *job);
    /* `combine` for four outputs of n, whose coefficients lie `stride` apart. */
    void (*combine_four)(const double *const *columns, const double *coef, ptrdiff_t stride,
                         ptrdiff_t k, ptrdiff_t n, double *out);
    /* Multiplies each row of x[c][i] by its matrix, in place. */
    void (*covariance)(const etl_shares *job, double *x);
    /* out[a][b] += sum_i left[i][a] * right[i][b], over n rows. Both widths are multiples of 8.
       If the two are one array, entries with b < a may be left out. */
    void (*outer)(const double *left, ptrdiff_t left_width, const double *right,
                  ptrdiff_t right_width, ptrdiff_t n, double *out);
} etl_kernels;

/* The fastest kernels that this processor runs, but none beyond "portable" or "avx2" if named. */
const etl_kernels *etl_choose_kernels(const char *widest);

#endif
