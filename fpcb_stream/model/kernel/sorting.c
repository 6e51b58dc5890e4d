// Sorts many columns at once, by networks of comparisons that do not depend on the values.
#include "kernel.h"

// Batcher's merge exchange (Knuth's algorithm 5.2.2M), which compares the same rows whatever they hold.
// Each pass compares runs of `run` rows with those `gap` further on, and a run is one stretch of memory.
// MAX(b, a) would make the same test as the MIN, and gcc would then use masked stores, five times as slow.
// Adding zero keeps clang from using them.
#define SORT_ROWS(type)                                                                                    \
    int top = 1;                                                                                           \
    while (2 * top < rows) top *= 2;                                                                       \
    for (int run = top; run > 0; run /= 2)                                                                 \
        for (int reach = top, first = 0, gap = run; gap > 0; gap = reach - run, reach /= 2, first = run)   \
            for (int row = first; row < rows - gap; row += 2 * run) {                                      \
                type *restrict low = values[row], *restrict high = values[row + gap];                      \
                size_t count = (size_t)MIN(run, rows - gap - row) * columns;                               \
                _Pragma("omp simd") for (size_t i = 0; i < count; i++) {                                   \
                    type a = low[i] + 0, b = high[i];                                                      \
                    low[i] = MIN(a, b);                                                                    \
                    high[i] = MAX(a, b);                                                                   \
                }                                                                                          \
            }

EXPORT void sort_rows(int rows, int columns, double values[rows][columns]) { SORT_ROWS(double) }

EXPORT void sort_rowsf(int rows, int columns, float values[rows][columns]) { SORT_ROWS(float) }

// ---- Sorting the ends alone. A block is small enough for its networks to be unrolled into registers.

enum { BLOCK_PASSES = 5, BLOCK_ROWS = 1 << BLOCK_PASSES, BLOCK_COLUMNS = 8 };
typedef float Block[BLOCK_ROWS][BLOCK_COLUMNS];

#define UNROLLED(index, count) _Pragma("GCC unroll 32") for (int index = 0; index < count; index++)

static inline void order(float *low, float *high) {
    float a = *low, b = *high;
    *low = MIN(a, b), *high = MAX(a, b);
}

// Batcher's odd-even merge sort.
static __attribute__((noinline)) void sort_block(Block block) {
    for (int column = 0; column < BLOCK_COLUMNS; column++) {
        float values[BLOCK_ROWS];
        UNROLLED(row, BLOCK_ROWS) values[row] = block[row][column];
        UNROLLED(merge, BLOCK_PASSES) UNROLLED(pass, BLOCK_PASSES) UNROLLED(row, BLOCK_ROWS) {
            int gap = 1 << merge >> pass;
            bool in_one_run = row >> (merge + 1) == (row + gap) >> (merge + 1);
            if (gap && in_one_run && !(row & gap) == !pass) order(&values[row], &values[row + gap]);
        }
        UNROLLED(row, BLOCK_ROWS) block[row][column] = values[row];
    }
}

// Keeps the lesser half of two sorted blocks. Those values rise and then fall, so a bitonic merge sorts them.
static __attribute__((noinline)) void keep_least(float (*restrict kept)[BLOCK_COLUMNS], const Block other) {
    for (int column = 0; column < BLOCK_COLUMNS; column++) {
        float values[BLOCK_ROWS];
        UNROLLED(row, BLOCK_ROWS) values[row] = MIN(kept[row][column], other[BLOCK_ROWS - 1 - row][column]);
        UNROLLED(pass, BLOCK_PASSES) UNROLLED(row, BLOCK_ROWS) {
            int gap = BLOCK_ROWS >> (pass + 1);
            if (!(row & gap)) order(&values[row], &values[row + gap]);
        }
        UNROLLED(row, BLOCK_ROWS) kept[row][column] = values[row];
    }
}

// Copies the first `width` of a block's columns, times a sign. A whole row is one vector.
static inline void copy_row(int width, float sign, const float *from, float *restrict to) {
    if (width < BLOCK_COLUMNS) for (int i = 0; i < width; i++) to[i] = sign * from[i];
    else for (int i = 0; i < BLOCK_COLUMNS; i++) to[i] = sign * from[i];
}

EXPORT void sort_ends(int rows, int columns, int depth, float values[rows][columns]) {
    if (depth > BLOCK_ROWS) return sort_rowsf(rows, columns, values);
    for (int column = 0; column < columns; column += BLOCK_COLUMNS) {
        // The greatest values are kept as the least of their negatives.
        _Alignas(32) Block ends[2], next[2];
        int width = MIN(BLOCK_COLUMNS, columns - column);
        for (int first = 0; first < rows; first += BLOCK_ROWS) {
            Block *blocks = first ? next : ends;
            int height = MIN(BLOCK_ROWS, rows - first);
            if (height < BLOCK_ROWS || width < BLOCK_COLUMNS)
                for (int row = 0; row < BLOCK_ROWS; row++)
                    for (int each = 0; each < BLOCK_COLUMNS; each++)
                        blocks[0][row][each] = blocks[1][row][each] = INFINITY;
            for (int row = 0; row < height; row++)
                copy_row(width, 1, &values[first + row][column], blocks[0][row]);
            sort_block(blocks[0]);
            for (int row = 0; row < height; row++)
                copy_row(BLOCK_COLUMNS, -1, blocks[0][height - 1 - row], blocks[1][row]);
            for (int end = 0; first && end < 2; end++) keep_least(ends[end], next[end]);
        }
        for (int row = 0; row < MIN(depth, rows); row++) {
            copy_row(width, 1, ends[0][row], &values[row][column]);
            copy_row(width, -1, ends[1][row], &values[rows - 1 - row][column]);
        }
    }
}
