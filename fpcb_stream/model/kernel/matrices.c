// Products of matrices and of vectors, for doubles and for floats.
#include "kernel.h"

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

void add_transposed_product(int rows, int inner, int columns, STRIDED(const double, left, inner, rows),
                            STRIDED(const double, right, inner, columns),
                            STRIDED(double, sum, rows, columns)) {
    ADD_PRODUCT(double, Doubles, DOUBLE_LANES, TRANSPOSED)
}

// Two sums are kept, as each addition must wait for the one before it.
#define DOT(type, Vector, lanes)                                                                           \
    Vector sums = {0}, others = {0};                                                                       \
    int i = 0;                                                                                             \
    for (; i + 2 * lanes <= count; i += 2 * lanes) {                                                       \
        sums += *(const Vector *)&a[i] * *(const Vector *)&b[i];                                           \
        others += *(const Vector *)&a[i + lanes] * *(const Vector *)&b[i + lanes];                         \
    }                                                                                                      \
    type total = 0;                                                                                        \
    for (int lane = 0; lane < lanes; lane++) total += sums[lane] + others[lane];                           \
    for (; i < count; i++) total += a[i] * b[i];                                                           \
    return total;

EXPORT double dot(int count, const double a[count], const double b[count]) {
    DOT(double, Doubles, DOUBLE_LANES)
}

EXPORT float dotf(int count, const float a[count], const float b[count]) { DOT(float, Floats, FLOAT_LANES) }
