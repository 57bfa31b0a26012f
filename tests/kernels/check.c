/* Checks every kernel against plain loops. It needs no Python, so that it can be cross-compiled. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "simd.h"

enum { N = 2309, P = 131, M = 13, SQUARED = 2, ROWS = M + SQUARED, STRIDE = ETL_MOST_LANES };
enum { STRIPS = 170, SAMPLES = 4 * ETL_STRIP * STRIPS };

static double X[P][N], origin[P], vectors[M][N], expected[ROWS][P], found[ROWS][P];
static int failures;

static double uniform(void) { return 2.0 * rand() / RAND_MAX - 1; }

static void compare(const char *name, const double *a, const double *b, size_t n, double tolerance)
{
    double top = 0, worst = 0;
    for (size_t i = 0; i < n; i++) {
        top = fmax(top, fabs(b[i]));
        worst = isnan(a[i]) ? INFINITY : fmax(worst, fabs(a[i] - b[i]));
    }
    if (top > 0 && worst <= tolerance * top) return;
    printf("%s is off by %g of %g\n", name, worst, top);
    failures++;
}

static void expect_products(const double *shift)
{
    memset(expected, 0, sizeof expected);
    for (int j = 0; j < P; j++)
        for (int v = 0; v < ROWS; v++)
            for (int i = 0; i < N; i++) {
                double x = X[j][i] - shift[j];
                expected[v][j] += (v < M ? x : x * x) * vectors[v % M][i];
            }
}

static void put(char *to, double value, etl_dtype dtype)
{
    float single = (float)value;
    if (dtype == ETL_INT8) *(int8_t *)to = (int8_t)value;
    else if (dtype == ETL_FLOAT32) memcpy(to, &single, sizeof single);
    else memcpy(to, &value, sizeof value);
}

static void check_dense(const etl_kernels *k, etl_dtype dtype, ptrdiff_t size)
{
    static double by_column[N * P], by_row[N * P];
    static float groups[M / ETL_ROUGH_GROUP + 1][N][ETL_ROUGH_GROUP];
    const void *columns[P];
    for (int j = 0; j < P; j++) {
        columns[j] = (char *)by_column + j * N * size;
        for (int i = 0; i < N; i++) {
            put((char *)by_column + (j * N + i) * size, X[j][i], dtype);
            put((char *)by_row + (i * P + j) * size, X[j][i], dtype);
        }
    }
    for (int v = 0; v < M; v++)
        for (int i = 0; i < N; i++)
            groups[v / ETL_ROUGH_GROUP][i][v % ETL_ROUGH_GROUP] = (float)vectors[v][i];
    const etl_products job = {dtype, N, P, origin, *vectors, M, SQUARED, N, *found, P};
    for (int way = 0; way < 4; way++) {
        memset(found, 0, sizeof found);
        if (way == 0) k->by_columns(&job, columns);
        if (way == 1) k->by_rows(&job, (char *)by_row, P * size);
        if (way == 2) k->rough(&job, (char *)by_column, size, N * size, **groups);
        if (way == 3) k->rough(&job, (char *)by_row, P * size, size, **groups);
        if (way < 2) compare("exact products", *found, *expected, ROWS * P, 1e-13);
        else compare("rough products", *found, *expected, M * P, 1e-5);
    }
}

static void check_unshifted(const etl_kernels *k)
{
    static const double zeros[P];
    const void *columns[P];
    for (int j = 0; j < P; j++) columns[j] = X[j];
    expect_products(zeros);
    memset(found, 0, sizeof found);
    const etl_products job = {ETL_FLOAT64, N, P, NULL, *vectors, M, SQUARED, N, *found, P};
    k->by_columns(&job, columns);
    compare("products without an origin", *found, *expected, ROWS * P, 1e-13);
}

static void check_sparse(const etl_kernels *k)
{
    static double values[N * P], interleaved[N][16], zeros[P];
    static int32_t rows[N * P];
    ptrdiff_t starts[P + 1] = {0}, e = 0;
    for (int j = 0; j < P; starts[++j] = e)
        for (int i = 0; i < N; i++)
            if (X[j][i]) values[e] = X[j][i], rows[e++] = i;
    for (int v = 0; v < M; v++)
        for (int i = 0; i < N; i++) interleaved[i][v] = vectors[v][i];
    expect_products(zeros);
    memset(found, 0, sizeof found);
    const etl_products job = {ETL_FLOAT64, N, P, zeros, NULL, M, SQUARED, 16, *found, P};
    k->by_entries(&job, &(etl_entries){values, rows, starts, interleaved});
    compare("sparse products", *found, *expected, ROWS * P, 1e-13);

    static float band[N][8];
    for (int v = 0; v < 7; v++)
        for (int i = 0; i < N; i++) band[i][v] = (float)vectors[v][i];
    memset(found, 0, sizeof found);
    const etl_products rough = {ETL_FLOAT32, N, P, zeros, NULL, 7, 0, 8, *found, P};
    k->by_entries(&rough, &(etl_entries){values, rows, starts, band});
    compare("rough sparse products", *found, *expected, 7 * P, 1e-6);
}

static void check_packed(const etl_kernels *k)
{
    static uint8_t strips[STRIPS][P][ETL_STRIP];
    static double samples[SAMPLES][STRIDE], values[4][STRIDE], sums[P][STRIDE], plain[P][STRIDE];
    static _Alignas(64) char room[64 * (ETL_TABLE * ETL_STRIP + P)];
    memset(plain, 0, sizeof plain);
    for (size_t b = 0; b < sizeof strips; b++) ((uint8_t *)strips)[b] = (uint8_t)rand();
    for (int v = 0; v < M; v++) {
        for (int code = 0; code < 4; code++) values[code][v] = rand() % 3;
        for (int i = 0; i < SAMPLES; i++) {
            samples[i][v] = uniform();
            for (int j = 0; j < P; j++) {
                int byte = strips[i / 4 / ETL_STRIP][j][i / 4 % ETL_STRIP];
                plain[j][v] += samples[i][v] * values[byte >> 2 * (i % 4) & 3][v];
            }
        }
    }
    const etl_calls job = {**strips, STRIPS, P * ETL_STRIP, P, *samples, *values, M, STRIDE,
                           room, *sums};
    for (int rough = 0; rough < 2; rough++) {
        memset(sums, 0, sizeof sums);
        (rough ? k->packed_rough : k->packed)(&job);
        compare("packed sums", *sums, *plain, P * STRIDE, rough ? 1e-5 : 1e-13);
    }
}

static void check_vectors(const etl_kernels *k)
{
    static double out[4][N], plain[4][N], signs[N];
    const double *columns[P];
    double total = 0, top = 0;
    memset(plain, 0, sizeof plain);
    for (int j = 0; j < P; j++) {
        columns[j] = X[j];
        for (int s = 0; s < 4; s++)
            for (int i = 0; i < N; i++) plain[s][i] += vectors[s][j] * X[j][i];
    }
    memset(out, 0, sizeof out);
    k->combine_four(columns, *vectors, N, P, N, *out);
    compare("combine_four", *out, *plain, 4 * N, 1e-13);
    memset(out, 0, sizeof out);
    k->combine(columns, *vectors, P, N, out[0]);
    k->axpy(1, plain[1], out[1], N);
    compare("combine and axpy", *out, *plain, 2 * N, 1e-13);
    for (int i = 0; i < N; i++) {
        total += X[0][i] * vectors[0][i];
        signs[i] = -(i % 2), out[0][i] = vectors[0][i];
        top = fmax(top, plain[0][i] = fmax(out[0][i], signs[i] * out[0][i]) * fabs(X[1][i]));
        plain[1][i] = exp(-fabs(X[0][i] * vectors[0][i])), plain[2][i] = log1p(plain[1][i]);
        out[1][i] = X[0][i] * vectors[0][i], out[3][i] = fabs(X[1][i]);
    }
    compare("dot", &(double){k->dot(X[0], vectors[0], N)}, &total, 1, 1e-12);
    compare("top score", &(double){k->score(out[0], signs, out[3], N)}, &top, 1, 0);
    k->decay(out[1], out[1], N);
    k->log_one_plus(out[1], out[2], N);
    compare("score", out[0], plain[0], N, 0);
    compare("decay and log_one_plus", out[1], plain[1], 2 * N, 1e-15);
}

static void check_covariance(const etl_kernels *k)
{
    static double x[M][N], plain[M][N];
    memset(plain, 0, sizeof plain);
    memcpy(x, X, sizeof x);
    for (int i = 0; i < N; i++)
        for (int c = 0; c < M; c++)
            for (int d = 0; d < M; d++) {
                double entry = (c == d) * (vectors[c][i] + 0.1) - vectors[c][i] * vectors[d][i];
                plain[c][i] += (X[M][i] * entry + X[M + 1][i]) * x[d][i];
            }
    k->covariance(&(etl_shares){N, M, *vectors, X[M], X[M + 1], 0.1}, *x);
    compare("covariance", *x, *plain, M * N, 1e-13);
}

static void check_outer(const etl_kernels *k)
{
    enum { W = 40, ROWS = 13 };
    static double left[ROWS][W], right[ROWS][W], out[W][W], plain[W][W];
    for (int i = 0; i < ROWS; i++)
        for (int a = 0; a < W; a++) left[i][a] = uniform(), right[i][a] = uniform();
    for (int is_same = 0; is_same < 2; is_same++) {
        double (*other)[W] = is_same ? left : right;
        memset(out, 0, sizeof out), memset(plain, 0, sizeof plain);
        k->outer(*left, W, *other, W, ROWS, *out);
        for (int a = 0; a < W; a++)
            for (int b = 0; b < W; b++) {
                if (is_same && b < a) out[a][b] = 0;
                else for (int i = 0; i < ROWS; i++) plain[a][b] += left[i][a] * other[i][b];
            }
        compare("outer", *out, *plain, W * W, 1e-13);
    }
}

int main(void)
{
    const char *widest[] = {"portable", "avx2", ""};
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < P; j++) origin[j] = X[j][i] = rand() % 3 ? rand() % 19 - 9 : 0;
        for (int v = 0; v < M; v++) vectors[v][i] = uniform();
    }
    for (int w = 0; w < 3; w++) {
        const etl_kernels *k = etl_choose_kernels(widest[w]);
        if (w && k == etl_choose_kernels(widest[w - 1])) continue;
        expect_products(origin);
        check_dense(k, ETL_FLOAT64, 8), check_dense(k, ETL_FLOAT32, 4), check_dense(k, ETL_INT8, 1);
        check_unshifted(k);
        check_sparse(k), check_packed(k), check_vectors(k), check_covariance(k), check_outer(k);
        printf("%s: %d failure(s) so far\n", k->name, failures);
    }
    return failures > 0;
}
