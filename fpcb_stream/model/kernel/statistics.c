// Summaries of a list of doubles.
#include "statistics.h"

// What comparing two vectors gives: every bit is set in each lane where it holds.
typedef __typeof__((Doubles){0} < 0) Mask;

static inline Doubles where(Mask holds, Doubles chosen, Doubles otherwise) {
    return (Doubles)((holds & (Mask)chosen) | (~holds & (Mask)otherwise));
}

Outline outline_of(size_t count, const double values[count]) {
    Doubles lows = values[0] - (Doubles){0}, highs = lows, sums = {0};
    size_t i = 0;
    for (; i + DOUBLE_LANES <= count; i += DOUBLE_LANES) {
        Doubles next = *(const Doubles *)&values[i];
        lows = where(next < lows, next, lows);
        highs = where(next > highs, next, highs);
        sums += next;
    }
    Outline all = {lows[0], highs[0], sums[0]};
    for (int lane = 1; lane < DOUBLE_LANES; lane++)
        all = (Outline){MIN(all.low, lows[lane]), MAX(all.high, highs[lane]), all.sum + sums[lane]};
    for (; i < count; i++)
        all = (Outline){MIN(all.low, values[i]), MAX(all.high, values[i]), all.sum + values[i]};
    return all;
}

// Moves the values below the pivot, or those not above it, to the front, and returns how many they are.
// It swaps whatever it finds, since a branch on the values would be mispredicted half of the time.
static inline int partition(int count, double values[count], double pivot, bool with_equals) {
    int front = 0;
    for (int i = 0; i < count; i++) {
        double value = values[i];
        values[i] = values[front];
        values[front] = value;
        front += with_equals ? !(value > pivot) : value < pivot;
    }
    return front;
}

// Quickselect, which leaves no greater value before the rank and no lesser one after it.
double at_rank(int count, double values[count], int rank) {
    for (uint32_t random = 1; count > 1;) {
        random = random * 1664525 + 1013904223;
        double pivot = values[(uint64_t)random * count >> 32];
        int front = partition(count, values, pivot, false);
        if (!front && rank < (front = partition(count, values, pivot, true))) break;
        if (rank < front) count = front;
        else values += front, count -= front, rank -= front;
    }
    return values[rank];
}

double quantile_of(int count, double values[count], double share) {
    double place = share * (count - 1);
    int rank = (int)place;
    double below = at_rank(count, values, rank);
    if (place == rank) return below;
    double above = outline_of(count - rank - 1, values + rank + 1).low;
    return below + (place - rank) * (above - below);
}

double median_of(int count, double values[count]) { return quantile_of(count, values, 0.5); }

Status median_curve(int slots, const double curves[][slots], int count, const int rows[count],
                    double median[slots]) {
    SCRATCH(double, sorted, [count][slots]);
    for (int i = 0; i < count; i++) memcpy(sorted[i], curves[rows[i]], sizeof sorted[i]);
    sort_rows(count, slots, sorted);
    for (int slot = 0; slot < slots; slot++)
        median[slot] = (sorted[(count - 1) / 2][slot] + sorted[count / 2][slot]) / 2;
    return DONE;
}
