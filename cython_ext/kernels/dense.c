/* Dense projection. Each output is one chain of fused multiply-adds in column order, so the
   tiling below changes the speed and never the result. */

#define TILE_ROWS 6
#define TILE_PANELS (LANES == 16 ? 4 : 1)
#define SINGLE_ROW_PANELS 4 /* enough independent chains to hide their latency */
#define BLOCK_ROWS 48       /* a block's input and sums stay in L2, a panel's slice in L1 */
#define BLOCK_DEPTH 384
#define BLOCK_BITS 1024

/* sums[rows][panels] = x[rows][depth] * weights[panels][depth], on top of sums if resume is set. */
typedef struct {
    const float *x, *weights;
    float *sums;
    size_t x_stride, panel_stride, sums_stride, depth;
    int resume;
} product;

INLINE void multiply_tile(const product *p, size_t row, size_t panel, int rows, int panels) {
    vfloat acc[TILE_ROWS][SINGLE_ROW_PANELS * PER_PANEL];
    const size_t x_stride = p->x_stride, panel_stride = p->panel_stride, stride = p->sums_stride;
    const float *x = p->x + row * x_stride, *end = x + p->depth;
    const float *weights = p->weights + panel * panel_stride;
    float *sums = p->sums + row * stride + panel * FL_PANEL;
    UNROLL_FOR (int r = 0; r < rows; r++)
        UNROLL_FOR (int v = 0; v < panels * PER_PANEL; v++)
            acc[r][v] = p->resume ? load(sums + r * stride + v * LANES) : splat(0);
    PRAGMA(GCC unroll 4)
    for (; x < end; x++, weights += FL_PANEL) {
        vfloat w[SINGLE_ROW_PANELS * PER_PANEL];
        if (rows > 1) __builtin_prefetch(weights + panels * panel_stride, 0, 2);
        UNROLL_FOR (int v = 0; v < panels * PER_PANEL; v++)
            w[v] = load(weights + v / PER_PANEL * panel_stride + v % PER_PANEL * LANES);
        UNROLL_FOR (int r = 0; r < rows; r++) {
            vfloat value = splat(x[r * x_stride]);
            UNROLL_FOR (int v = 0; v < panels * PER_PANEL; v++)
                acc[r][v] = fused(value, w[v], acc[r][v]);
        }
    }
    UNROLL_FOR (int r = 0; r < rows; r++)
        UNROLL_FOR (int v = 0; v < panels * PER_PANEL; v++)
            store(sums + r * stride + v * LANES, acc[r][v]);
}

INLINE void multiply_rows(const product *p, size_t start, size_t stop, size_t panels, int tile_rows,
                          int tile_panels) {
    size_t panel = 0;
    for (; panel + tile_panels <= panels; panel += tile_panels)
        for (size_t row = start; row < stop; row += tile_rows)
            multiply_tile(p, row, panel, tile_rows, tile_panels);
    for (; panel < panels; panel++)
        for (size_t row = start; row < stop; row += tile_rows)
            multiply_tile(p, row, panel, tile_rows, 1);
}

/* sums[rows][panels * FL_PANEL] = x[rows][depth] * weights[panels][depth][FL_PANEL] */
static void multiply(const float *x, size_t rows, size_t depth, const float *weights, size_t panels,
                     float *sums) {
    size_t tiled = rows - rows % TILE_ROWS, step = tiled ? BLOCK_DEPTH : depth;
    for (size_t k = 0; k < depth; k += step) {
        product p = {x + k,
                     weights + k * FL_PANEL,
                     sums,
                     depth,
                     depth * FL_PANEL,
                     panels * FL_PANEL,
                     min_size(step, depth - k),
                     k > 0};
        multiply_rows(&p, 0, tiled, panels, TILE_ROWS, TILE_PANELS);
        multiply_rows(&p, tiled, rows, panels, 1, SINGLE_ROW_PANELS);
    }
}

static ptrdiff_t encode_dense(const fl_plan *plan, const float *x, size_t n, fl_output out) {
    size_t d = plan->d, block = min_size(n, BLOCK_ROWS);
    float *sums = fl_scratch(FL_SCRATCH_KERNEL,
                             block * (BLOCK_BITS + (plan->unit_length ? d : 0)) * sizeof(float));
    if (!sums) return FL_NO_MEMORY;
    ptrdiff_t status = FL_OK;
    for (size_t start = 0; start < n; start += block) {
        size_t rows = min_size(block, n - start);
        const float *input = x + start * d;
        if ((status = check_rows(input, rows, d, plan->limit)) != FL_OK) {
            status += (ptrdiff_t)start;
            break;
        }
        if (plan->unit_length) {
            unit_rows(input, rows, d, sums + block * BLOCK_BITS);
            input = sums + block * BLOCK_BITS;
        }
        for (size_t bit = 0; bit < plan->nbits; bit += BLOCK_BITS) {
            size_t stop = min_size(bit + BLOCK_BITS, plan->nbits);
            size_t width = fl_round_up(stop - bit, FL_PANEL);
            multiply(input, rows, d, plan->weights + bit * d, width / FL_PANEL, sums);
            for (size_t row = 0; row < rows; row++)
                quantize(plan, sums + row * width, bit, stop, out, start + row);
        }
    }
    fl_scratch_done(FL_SCRATCH_KERNEL);
    return status;
}
