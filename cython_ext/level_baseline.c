/* The kernels for any 64-bit CPU: SSE2 or NEON. */
#define LEVEL baseline
#define VECTOR_BYTES 16
#include "level.h"
