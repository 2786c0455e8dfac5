#ifdef __x86_64__
#define LEVEL avx512
#define VECTOR_BYTES 64
/* FL_EMULATE_AVX512 keeps the width but uses AVX2 instructions, to test it on any machine. */
#ifdef FL_EMULATE_AVX512
#define TARGET "avx2,fma,f16c,bmi,popcnt"
#else
#define TARGET "avx512f,avx512vl,avx2,fma,f16c,bmi,popcnt"
#define USE_AVX512
#endif
#include "level.h"
#endif
