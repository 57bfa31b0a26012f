/* Compiles kernels.h and rough.h once for each instruction set, and chooses between them at run time. */
#include "simd.h"

#include <math.h>
#include <string.h>

#define PREFETCH ETL_PREFETCH
#define MIN(a, b) ((a) < (b) ? (a) : (b))

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")
#else
#define INLINE static inline
#define UNROLL
#define restrict __restrict
#endif

static inline ptrdiff_t item_size(etl_dtype dtype)
{
    return dtype == ETL_FLOAT64 ? 8 : dtype == ETL_FLOAT32 ? 4 : 1;
}

static inline double item(const void *x, ptrdiff_t i, etl_dtype dtype)
{
    return dtype == ETL_FLOAT64   ? ((const double *)x)[i]
           : dtype == ETL_FLOAT32 ? ((const float *)x)[i]
                                  : ((const int8_t *)x)[i];
}

/* Portable: two lanes (SSE2, NEON) where the compiler has vector types, else one. */
#define NAMED(name) name##_portable
#define LABEL "portable"
#define TARGET
#define REGISTERS 16
#if defined(__GNUC__)
#define LANES 2
typedef double vec_portable __attribute__((vector_size(16)));
typedef int64_t mask_portable __attribute__((vector_size(16)));
#define SPLAT(a) ((vec){a, a})
#define LOAD(x, i, dtype) ((vec){item(x, i, dtype), item(x, (i) + 1, dtype)})
#define LARGER(a, b) \
    ((vec)(((mask_portable)((a) > (b)) & (mask_portable)(a)) | \
           (~(mask_portable)((a) > (b)) & (mask_portable)(b))))
#define TOTAL(a) ((a)[0] + (a)[1])
#define FLOAT_LANES 4
#else
#define LANES 1
typedef double vec_portable;
#define SPLAT(a) (a)
#define LOAD(x, i, dtype) item(x, i, dtype)
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define TOTAL(a) (a)
#define FLOAT_LANES 1
#endif
#define FLOAT_VECTORS 6
#include "rough.h"
#include "kernels.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_AVX2_KERNELS
#include <immintrin.h>
#define NAMED(name) name##_avx2
#define LABEL "avx2"
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define REGISTERS 16
typedef __m256d vec_avx2;

INLINE __m256d load_avx2(const void *x, ptrdiff_t i, etl_dtype dtype)
{
    if (dtype == ETL_FLOAT64) return _mm256_loadu_pd((const double *)x + i);
    if (dtype == ETL_FLOAT32) return _mm256_cvtps_pd(_mm_loadu_ps((const float *)x + i));
    int32_t bytes;
    memcpy(&bytes, (const int8_t *)x + i, sizeof bytes);
    return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(bytes)));
}

INLINE double total_avx2(__m256d a)
{
    __m128d half = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
    return half[0] + half[1];
}

#define SPLAT(a) _mm256_set1_pd(a)
#define LOAD load_avx2
#define LARGER _mm256_max_pd
#define TOTAL total_avx2
#define FLOAT_LANES 8
#define FLOAT_VECTORS 6
#include "rough.h"
#include "kernels.h"

#define NAMED(name) name##_avx512
#define LABEL "avx512"
#define TARGET __attribute__((target("avx512f,avx512bw,avx512vl,avx2,fma")))
#define LANES 8
#define REGISTERS 32
typedef __m512d vec_avx512;

INLINE __m512d load_avx512(const void *x, ptrdiff_t i, etl_dtype dtype)
{
    if (dtype == ETL_FLOAT64) return _mm512_loadu_pd((const double *)x + i);
    if (dtype == ETL_FLOAT32) return _mm512_cvtps_pd(_mm256_loadu_ps((const float *)x + i));
    __m128i bytes = _mm_loadl_epi64((const __m128i *)((const int8_t *)x + i));
    return _mm512_cvtepi32_pd(_mm256_cvtepi8_epi32(bytes));
}

#define SPLAT(a) _mm512_set1_pd(a)
#define LOAD load_avx512
#define LARGER _mm512_max_pd
#define TOTAL _mm512_reduce_add_pd
#define FLOAT_LANES 16
#define FLOAT_VECTORS 12
#define BY_ENTRIES by_entries_avx2 /* an entry has too few factors to fill a wider register */
#include "rough.h"
#include "kernels.h"
#endif

const etl_kernels *etl_choose_kernels(const char *widest)
{
#ifdef HAS_AVX2_KERNELS
    if (strcmp(widest, "portable") && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return strcmp(widest, "avx2") && __builtin_cpu_supports("avx512bw") &&
                       __builtin_cpu_supports("avx512vl")
                   ? &kernels_avx512 : &kernels_avx2;
#endif
    (void)widest;
    return &kernels_portable;
}
