// Ranks, scores and interpolation, which the steps from the replicates to the band share.
#pragma once

#include "kernel.h"

// Calibration looks back on at most this many scores.
enum { SCORE_DAYS = 365 };

static inline double chance_of(double log_odds) { return 1 / (1 + exp(-log_odds)); }

static inline double log_odds_of(double chance) { return log(chance / (1 - chance)); }

// Returns the value at x of the line through points whose xs never fall. It is level past either end.
static inline double interpolate(double x, int count, const double xs[count], const double ys[count]) {
    if (!(x >= xs[0])) return ys[0];
    int next = 1;
    while (next < count && xs[next] <= x) next++;
    if (next == count) return ys[count - 1];
    return ys[next - 1] + (x - xs[next - 1]) / (xs[next] - xs[next - 1]) * (ys[next] - ys[next - 1]);
}

// Puts the keys' indices in order, that of the least key first. It is a radix sort, a byte at a time.
static inline Status order_by(int count, const float keys[count], int order[count]) {
    SCRATCH(uint64_t, entries, [2][count]);  // Each holds a key's bits, and below them its index.
    int starts[256][4] = {0};
    for (int index = 0; index < count; index++) {
        uint32_t bits = bits_of(keys[index]);
        bits ^= -(bits >> 31) | 1u << 31;  // Now the bits are in the order of the numbers.
        entries[0][index] = (uint64_t)bits << 32 | index;
        for (int byte = 0; byte < 4; byte++) starts[bits >> 8 * byte & 255][byte]++;
    }
    int before[4] = {0};
    for (int digit = 0; digit < 256; digit++)
        for (int byte = 0; byte < 4; byte++) {
            int size = starts[digit][byte];
            starts[digit][byte] = before[byte];
            before[byte] += size;
        }
    #pragma GCC unroll 4
    for (int byte = 0; byte < 4; byte++) {
        #pragma GCC unroll 4
        for (int index = 0; index < count; index++) {
            uint64_t entry = entries[byte % 2][index];
            entries[1 - byte % 2][starts[entry >> (32 + 8 * byte) & 255][byte]++] = entry;
        }
    }
    for (int index = 0; index < count; index++) order[index] = (uint32_t)entries[0][index];
    return DONE;
}

// Copies the latest scores from a table's column, which is NaN on days without one, and returns their number.
static inline int latest_scores(int rows, int stride, const float *column, float scores[SCORE_DAYS]) {
    int days = 0;
    for (ptrdiff_t row = rows - 1; row >= 0 && days < SCORE_DAYS; row--)
        if (!isnan(column[row * stride])) scores[days++] = column[row * stride];
    return days;
}
