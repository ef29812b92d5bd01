/* The kernels for AVX-512. Pragmas set the target, so that this file needs no flags. */
#include "lanes.h"

#ifdef WFB_X86_VARIANTS
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl"))),        \
                             apply_to = function)
#else
#pragma GCC target("avx2,fma,avx512f,avx512dq,avx512vl,prefer-vector-width=512")
#endif

#define KERNELS wfb_kernels_avx512
#define KERNELS_NAME "avx512"
#include "vector_all.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
