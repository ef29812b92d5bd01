/* The chain's kernels for AVX2 and FMA. */
#include "chain.h"

#ifdef WFB_X86_VARIANTS
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define KERNELS wfb_chain_avx2
#include "chain_kernels.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
