// What every step of the kernel shares. CONTRIBUTING.md says how to write one.
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// ---- Entry points

// Marks a function that Python may call. It does so through a checker, which build.py writes.
#define EXPORT

// Marks an array for which Python may pass None, which arrives as NULL.
#define OPTIONAL

// Declares an array whose rows may lie apart, as those of a day table's column do. With
// STRIDED(const double, curves, days, slots), a value is curves[day][slot], and curves_stride is the number
// of values from one row to the next. Further axes are laid end to end in the row. With none, read [day][0].
#define STRIDED(type, name, rows, ...) int name##_stride, type name[rows][name##_stride]

// ---- Scratch memory

// What a function returns if it takes scratch memory: OUT_OF_MEMORY, which Python raises as a MemoryError,
// or else DONE or any other number that is not negative.
typedef int Status;
enum { OUT_OF_MEMORY = -1, DONE = 0 };

// Calls a function that returns a Status, and passes its failure on.
#define TRY(call) do { if ((call) == OUT_OF_MEMORY) return OUT_OF_MEMORY; } while (0)

// SCRATCH(float, sums, [days][slots]) declares an array on the heap that lasts until the end of the block.
// It is not cleared: CLEAR(sums) does that.
#define SCRATCH(type, name, shape)                                                                     \
    typedef type name##_array shape;                                                                   \
    __attribute__((cleanup(release))) char *name##_memory = malloc(sizeof(name##_array) + SLACK);      \
    if (!name##_memory) return OUT_OF_MEMORY;                                                          \
    name##_array *name##_whole = (void *)(name##_memory + (-(uintptr_t)name##_memory & SLACK));        \
    __typeof__(&(*name##_whole)[0]) restrict name = *name##_whole
#define CLEAR(name) memset(name, 0, sizeof(name##_array))

// The spare bytes with which an array is moved to the start of a cache line. They would hide a small overrun
// from the address sanitizer.
#ifdef __SANITIZE_ADDRESS__
static const size_t SLACK = 0;
#else
static const size_t SLACK = 63;
#endif

static inline void release(char **memory) { free(*memory); }

// ---- Arithmetic that vectorises

// Unlike fmin and fmax, these are one instruction. If either value is NaN, they give the second.
#define MIN(a, b) ({ __auto_type min_a = (a); __auto_type min_b = (b); min_a < min_b ? min_a : min_b; })
#define MAX(a, b) ({ __auto_type max_a = (a); __auto_type max_b = (b); max_a > max_b ? max_a : max_b; })
// A NaN stays a NaN.
#define CLIP(value, low, high) MIN(high, MAX(low, value))

// Vectors that may be read from any address in an array: *(Floats *)&row[slot]. They are as long as the
// processor's own, since gcc keeps any longer ones in memory, which makes a product ten times as slow.
#ifdef __AVX__
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
enum { FLOAT_LANES = VECTOR_BYTES / sizeof(float), DOUBLE_LANES = VECTOR_BYTES / sizeof(double) };
typedef float Floats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));

static inline uint32_t bits_of(float value) {
    return (union { float value; uint32_t bits; }){.value = value}.bits;
}

static inline float float_of(uint32_t bits) {
    return (union { uint32_t bits; float value; }){.bits = bits}.value;
}

// expf, to a few units in the last place. The argument is clipped so that the result is finite and normal.
static inline float fast_expf(float x) {
    const float rounder = 0x1.8p23f;  // Adding this leaves the nearest whole number in the low bits.
    const float ln2_high = 0x1.62e4p-1f, ln2_low = 0x1.7f7d1cp-20f;
    x = CLIP(x, -87.0f, 88.0f);
    float shifted = x * (float)M_LOG2E + rounder, twos = shifted - rounder;
    float r = x - twos * ln2_high - twos * ln2_low;
    float tail = 1 / 6.0f + r * (1 / 24.0f + r * (1 / 120.0f + r * (1 / 720.0f)));
    return (1 + r * (1 + r * (0.5f + r * tail))) * float_of((bits_of(shifted) + 127) << 23);
}

// logf, to a few units in the last place, of a positive normal number. Infinity and NaN stay as they are.
static inline float fast_logf(float x) {
    int32_t twos = (int32_t)(bits_of(x) - bits_of((float)M_SQRT1_2)) >> 23;
    float near_one = float_of(bits_of(x) - ((uint32_t)twos << 23));
    float r = (near_one - 1) / (near_one + 1), s = r * r;
    float series = r * (2 + s * (2 / 3.0f + s * (2 / 5.0f + s * (2 / 7.0f + s * (2 / 9.0f)))));
    return x < INFINITY ? twos * (float)M_LN2 + series : x;
}

// tanhf, to an absolute error of 2e-7.
static inline float fast_tanhf(float x) { return 1 - 2 / (fast_expf(2 * x) + 1); }

// ---- sorting.c. As in math.h, a name that ends in f is for floats.

// Sorts every column, so that row k holds each column's k-th smallest value. There must be no NaN: put
// INFINITY in place of a missing value, and it sorts last.
void sort_rows(int rows, int columns, double values[rows][columns]);
void sort_rowsf(int rows, int columns, float values[rows][columns]);

// Sets the first and the last `depth` rows as sort_rowsf would, and spoils the rest. It is often faster.
void sort_ends(int rows, int columns, int depth, float values[rows][columns]);

// ---- matrices.c

// Adds the matrix product of left and right to sum.
void add_product(int rows, int inner, int columns, const double left[rows][inner],
                 const double right[inner][columns], double sum[rows][columns]);
void add_productf(int rows, int inner, int columns, const float left[rows][inner],
                  const float right[inner][columns], float sum[rows][columns]);

// The same for left's transpose. Each matrix may be some columns of a wider one.
void add_transposed_product(int rows, int inner, int columns, STRIDED(const double, left, inner, rows),
                            STRIDED(const double, right, inner, columns),
                            STRIDED(double, sum, rows, columns));

// The compiler may not reorder a sum, so a plain loop for one of these would not be vectorised.
double dot(int count, const double a[count], const double b[count]);
float dotf(int count, const float a[count], const float b[count]);
