// Sorting and products, for doubles and for floats.
#include "kernel.h"

// Batcher's merge exchange (Knuth's algorithm 5.2.2M), which compares the same rows whatever they hold.
// Each pass compares runs of `run` rows with those `gap` further on, and a run is one stretch of memory.
// MAX(b, a) would make the same test as the MIN, and gcc would then use masked stores, five times as slow.
#define SORT_ROWS(type)                                                                                    \
    int top = 1;                                                                                           \
    while (2 * top < rows) top *= 2;                                                                       \
    for (int run = top; run > 0; run /= 2)                                                                 \
        for (int reach = top, first = 0, gap = run; gap > 0; gap = reach - run, reach /= 2, first = run)   \
            for (int row = first; row < rows - gap; row += 2 * run) {                                      \
                type *restrict low = values[row], *restrict high = values[row + gap];                      \
                size_t count = (size_t)MIN(run, rows - gap - row) * columns;                               \
                _Pragma("omp simd") for (size_t i = 0; i < count; i++) {                                   \
                    type a = low[i], b = high[i];                                                          \
                    low[i] = MIN(a, b);                                                                    \
                    high[i] = MAX(a, b);                                                                   \
                }                                                                                          \
            }

EXPORT void sort_rows(int rows, int columns, double values[rows][columns]) { SORT_ROWS(double) }

EXPORT void sort_rowsf(int rows, int columns, float values[rows][columns]) { SORT_ROWS(float) }

// Adds to the tiles of `height` rows and `width` vectors that fit from `column` on, each in registers.
#define ADD_TILES(Vector, lanes, height, width, LEFT)                                                      \
    for (; column + width * lanes <= columns; column += width * lanes) {                                   \
        Vector tile[height][width];                                                                        \
        for (int i = 0; i < height; i++)                                                                   \
            for (int j = 0; j < width; j++) tile[i][j] = *(Vector *)&sum[row + i][column + j * lanes];     \
        for (int k = 0; k < inner; k++)                                                                    \
            for (int i = 0; i < height; i++)                                                               \
                for (int j = 0; j < width; j++)                                                            \
                    tile[i][j] += LEFT(row + i, k) * *(const Vector *)&right[k][column + j * lanes];       \
        for (int i = 0; i < height; i++)                                                                   \
            for (int j = 0; j < width; j++) *(Vector *)&sum[row + i][column + j * lanes] = tile[i][j];     \
    }

#define ADD_ROWS(type, Vector, lanes, height, width, LEFT)                                                 \
    for (; row + height <= rows; row += height) {                                                          \
        int column = 0;                                                                                    \
        ADD_TILES(Vector, lanes, height, width, LEFT)                                                      \
        ADD_TILES(Vector, lanes, height, 1, LEFT)                                                          \
        ADD_TILES(type, 1, height, 1, LEFT)                                                                \
    }

#define ADD_PRODUCT(type, Vector, lanes, LEFT)                                                             \
    int row = 0;                                                                                           \
    ADD_ROWS(type, Vector, lanes, 4, 2, LEFT)                                                              \
    ADD_ROWS(type, Vector, lanes, 1, 4, LEFT)

#define AS_GIVEN(row, k) left[row][k]
#define TRANSPOSED(row, k) left[k][row]

EXPORT void add_product(int rows, int inner, int columns, const double left[rows][inner],
                        const double right[inner][columns], double sum[rows][columns]) {
    ADD_PRODUCT(double, Doubles, DOUBLE_LANES, AS_GIVEN)
}

EXPORT void add_productf(int rows, int inner, int columns, const float left[rows][inner],
                         const float right[inner][columns], float sum[rows][columns]) {
    ADD_PRODUCT(float, Floats, FLOAT_LANES, AS_GIVEN)
}

EXPORT void add_transposed_product(int rows, int inner, int columns, const double left[inner][rows],
                                   const double right[inner][columns], double sum[rows][columns]) {
    ADD_PRODUCT(double, Doubles, DOUBLE_LANES, TRANSPOSED)
}

#define DOT(type, Vector, lanes)                                                                           \
    Vector sums = {0};                                                                                     \
    int i = 0;                                                                                             \
    for (; i + lanes <= count; i += lanes) sums += *(const Vector *)&a[i] * *(const Vector *)&b[i];        \
    type total = 0;                                                                                        \
    for (int lane = 0; lane < lanes; lane++) total += sums[lane];                                          \
    for (; i < count; i++) total += a[i] * b[i];                                                           \
    return total;

EXPORT double dot(int count, const double a[count], const double b[count]) {
    DOT(double, Doubles, DOUBLE_LANES)
}

EXPORT float dotf(int count, const float a[count], const float b[count]) { DOT(float, Floats, FLOAT_LANES) }
