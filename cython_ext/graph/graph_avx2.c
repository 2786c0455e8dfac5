#ifdef __x86_64__
#define TABLE fl_graph_avx2
#define VECTOR_BYTES 32
#define TARGET "avx2,fma,f16c,bmi,popcnt"
#define USE_AVX2
#include "level.h"
#endif
