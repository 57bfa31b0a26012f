/* Products with 2-bit calls, which are never decoded. simd.c includes this file once for each
   instruction set and precision, after defining the macros that its last lines undefine.

   For each byte of a strip, a table holds the sums that its 256 values would give. A variant then
   costs one addition of a vector for every four samples. */
#define lanes PRECISION(lanes)
#define N_LANES ((int)(LANE_BYTES / sizeof(REAL)))

#if defined(__GNUC__)
typedef REAL lanes __attribute__((vector_size(LANE_BYTES)));
#define ADD(sum, a, b) ((sum) = (a) + (b))
#else
typedef struct { REAL lane[N_LANES]; } lanes;
#define ADD(sum, a, b) \
    for (int l_ = 0; l_ < N_LANES; l_++) (sum).lane[l_] = (a).lane[l_] + (b).lane[l_]
#endif

/* The table of one byte, from its four samples' rows of the vectors. */
INLINE void PRECISION(tabulate)(const double *samples, ptrdiff_t stride, const double *values,
                                lanes *table)
{
    lanes terms[4][4], pairs[2][16];
    for (int sample = 0; sample < 4; sample++)
        for (int code = 0; code < 4; code++) {
            REAL term[N_LANES];
            for (int l = 0; l < N_LANES; l++)
                term[l] = (REAL)(samples[sample * stride + l] * values[code * stride + l]);
            memcpy(&terms[sample][code], term, sizeof term);
        }
    for (int half = 0; half < 2; half++)
        for (int codes = 0; codes < 16; codes++)
            ADD(pairs[half][codes], terms[2 * half][codes & 3], terms[2 * half + 1][codes >> 2]);
    for (int high = 0; high < 16; high++)
        UNROLL for (int low = 0; low < 16; low++)
            ADD(table[16 * high + low], pairs[0][low], pairs[1][high]);
}

/* Adds one strip to each variant's sums. */
INLINE void PRECISION(look_up)(const uint8_t *bytes, ptrdiff_t p, const lanes *restrict tables,
                               lanes *restrict sums)
{
    for (ptrdiff_t j = 0; j < p; j++, bytes += ETL_STRIP) {
        lanes even = tables[bytes[0]], odd = tables[ETL_TABLE + bytes[1]];
        UNROLL for (int b = 2; b < ETL_STRIP; b += 2) {
            ADD(even, even, tables[ETL_TABLE * b + bytes[b]]);
            ADD(odd, odd, tables[ETL_TABLE * (b + 1) + bytes[b + 1]]);
        }
        ADD(even, even, odd);
        ADD(sums[j], sums[j], even);
    }
}

static TARGET void PRECISION(packed)(const etl_calls *job)
{
    /* Strips whose sums are gathered before they go on in double precision. */
    const ptrdiff_t depth = sizeof(REAL) == sizeof(double) ? job->n_strips : ETL_ROUGH_DEPTH - 8;
    lanes *const tables = (lanes *)job->room, *const sums = tables + ETL_TABLE * ETL_STRIP;
    for (ptrdiff_t v = 0; v < job->m; v += N_LANES)
        for (ptrdiff_t first = 0; first < job->n_strips; first += depth) {
            memset(sums, 0, job->p * sizeof(lanes));
            for (ptrdiff_t s = first; s < MIN(first + depth, job->n_strips); s++) {
                for (int b = 0; b < ETL_STRIP; b++)
                    PRECISION(tabulate)(job->vectors + 4 * (s * ETL_STRIP + b) * job->stride + v,
                                        job->stride, job->values + v, tables + ETL_TABLE * b);
                PRECISION(look_up)(job->strips + s * job->strip_step, job->p, tables, sums);
            }
            for (ptrdiff_t j = 0; j < job->p; j++) {
                REAL part[N_LANES];
                memcpy(part, sums + j, sizeof part);
                for (int l = 0; l < N_LANES; l++) job->sums[j * job->stride + v + l] += part[l];
            }
        }
}

#undef lanes
#undef N_LANES
#undef ADD
#undef REAL
#undef PRECISION
