/* Compiles the graph kernels for one level. The includer defines TABLE, VECTOR_BYTES and maybe
 * TARGET. */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "../kernels.h"
#include "../threads.h"
#include "graph.h"

#define PRAGMA_(text) _Pragma(#text)
#define PRAGMA(text) PRAGMA_(text)
#if defined(TARGET) && defined(__clang__)
PRAGMA(clang attribute push(__attribute__((target(TARGET))), apply_to = function))
#elif defined(TARGET)
PRAGMA(GCC target(TARGET))
#endif

#include "../simd.h"

/* What searching and building share. */
#include "kernels/lanes.c"
#include "kernels/tables.c"
#include "kernels/costs.c"
#include "kernels/beam.c"
#include "kernels/walk.c"

#include "kernels/search.c"

#include "kernels/prune.c"
#include "kernels/insert.c"
#include "kernels/mend.c"

#if defined(TARGET) && defined(__clang__)
#pragma clang attribute pop
#endif

const fl_graph_kernels TABLE = {
    .find = find,
    .choose_links = choose_links,
    .attach = attach,
    .link_back = link_back,
    .count_links = count_links,
    .add_landmarks = add_landmarks,
    .nearest_entries = nearest_entries,
    .mend = mend,
    .close_ring = close_ring,
};
