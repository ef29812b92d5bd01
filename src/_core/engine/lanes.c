/* Choose the vector kernels at run time. */
#include "lanes.h"

#ifdef WFB_X86_VARIANTS
#include <cpuid.h>

int wfb_num_variants(void)
{
    const unsigned basics = bit_OSXSAVE | bit_AVX | bit_FMA;
    const unsigned wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    const unsigned saves_ymm = 0x06, saves_zmm = 0xE6; /* the system's register state, in XCR0 */
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basics) != basics)
        return 1;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & saves_ymm) != saves_ymm || !__get_cpuid_count(7, 0, &a, &b, &c, &d)
        || !(b & bit_AVX2))
        return 1;
    return (saved & saves_zmm) == saves_zmm && (b & wide) == wide ? 3 : 2;
}
#else
int wfb_num_variants(void) { return 1; }
#endif

const wfb_kernels *wfb_kernels_of(int variant, int mutation)
{
    switch (variant ? variant : wfb_num_variants()) {
#ifdef WFB_X86_VARIANTS
    case 3:
        return &wfb_kernels_avx512[mutation];
    case 2:
        return &wfb_kernels_avx2[mutation];
#endif
    default:
        return &wfb_kernels_portable[mutation];
    }
}
