/* The kernels for AVX2 and FMA. Pragmas set the target, so that this file needs no flags. */
#include "lanes.h"

#ifdef WFB_X86_VARIANTS
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define KERNELS wfb_kernels_avx2
#define KERNELS_NAME "avx2"
#include "vector_all.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
