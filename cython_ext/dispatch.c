/* Which compiled levels this CPU can run. */
#include "kernels.h"

extern const fl_kernels fl_baseline;

#ifdef __x86_64__
extern const fl_kernels fl_avx2, fl_avx512;

/* Every CPU with AVX2 and FMA also has F16C, which older compilers cannot ask about. */
static int has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
           __builtin_cpu_supports("bmi") && __builtin_cpu_supports("popcnt");
}

static int has_avx512(void) {
#ifdef FL_EMULATE_AVX512
    return has_avx2();
#else
    return has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
#endif
}
#endif

const fl_kernels *fl_level(size_t position) {
    if (position == 0) return &fl_baseline;
#ifdef __x86_64__
    if (position == 1 && has_avx2()) return &fl_avx2;
    if (position == 2 && has_avx512()) return &fl_avx512;
#endif
    return NULL;
}
