// Reading a table's days into a history: filling their gaps, and moving them to one clock.
#include "history.h"

// Interpolates between a curve's finite values, and holds the outermost. With none, it does nothing.
static void fill_curve(int slots, double curve[slots]) {
    int last = -1;
    for (int slot = 0; slot < slots; slot++) {
        if (!isfinite(curve[slot])) continue;
        for (int gap = last + 1; gap < slot; gap++)
            curve[gap] = last < 0 ? curve[slot]
                                  : (curve[slot] - curve[last]) / (slot - last) * (gap - last) + curve[last];
        last = slot;
    }
    for (int gap = last + 1; last >= 0 && gap < slots; gap++) curve[gap] = curve[last];
}

EXPORT void fill_gaps(int days, int slots, double curves[days][slots]) {
    for (int day = 0; day < days; day++) fill_curve(slots, curves[day]);
}

static int count_finite(int slots, const double curve[slots]) {
    int64_t count = 0;
    for (int slot = 0; slot < slots; slot++) count += fabs(curve[slot]) < INFINITY;
    return count;
}

// Sets the attributes of `History` that have these names. Returns the last row with a UTC offset, or -1.
EXPORT int read_days(int days, int slots, int first_weekday, STRIDED(const double, measured, days, slots),
                     STRIDED(const float, utc_offsets, days), const bool special[days],
                     const bool excluded[days], double curves[days][slots], bool observed[days][slots],
                     bool usable[days], int64_t kinds[days]) {
    int last_with_offset = -1;
    for (int day = 0; day < days; day++) {
        memcpy(curves[day], measured[day], sizeof curves[day]);
        int count = count_finite(slots, measured[day]);
        usable[day] = count >= OBSERVED_SHARE * slots && !excluded[day];
        kinds[day] = special[day] ? SPECIAL : (first_weekday + day) % WEEK;
        if (isfinite(utc_offsets[day][0])) last_with_offset = day;
        if (count == slots) {
            memset(observed[day], true, slots);
            continue;
        }
        for (int slot = 0; slot < slots; slot++) observed[day][slot] = isfinite(curves[day][slot]);
        if (usable[day]) fill_curve(slots, curves[day]);
    }
    return last_with_offset;
}

// Treats each glitch, given as a day and a slot, as a missing value. A day left with too few is blanked.
EXPORT Status remove_glitches(int days, int slots, int count, int first_day, const int32_t glitches[count][2],
                              double curves[days][slots]) {
    SCRATCH(bool, touched, [days]);
    CLEAR(touched);
    for (int i = 0; i < count; i++) {
        int64_t day = (int64_t)glitches[i][0] - first_day, slot = glitches[i][1];
        if (day < 0 || day >= days || slot < 0 || slot >= slots) continue;
        curves[day][slot] = NAN;
        touched[day] = true;
    }
    for (int day = 0; day < days; day++) {
        if (!touched[day]) continue;
        if (count_finite(slots, curves[day]) >= OBSERVED_SHARE * slots) fill_curve(slots, curves[day]);
        else for (int slot = 0; slot < slots; slot++) curves[day][slot] = NAN;
    }
    return DONE;
}

// The value at a slot that may lie up to a day outside the curve, in a neighbour that may be NULL.
static double reach(int slots, const double *before, const double *own, const double *after, int slot) {
    if (slot < 0) return before ? before[slot + slots] : own[0];
    if (slot >= slots) return after ? after[slot - slots] : own[slots - 1];
    return own[slot];
}

// Moves each day's curves later by its own number of slots, which may be negative or a fraction. The slots
// that this uncovers come from the neighbouring day if the two are `joined`, or else repeat the outermost.
EXPORT void move_days(int days, int layers, int slots, const double values[days][layers][slots],
                      const double shifts[days], OPTIONAL const bool joined[days - 1],
                      double moved[days][layers][slots]) {
    for (int day = 0; day < days; day++) {
        double start = MIN(MAX(-shifts[day], -slots), slots), fraction = start - floor(start);
        int first = (int)floor(start);
        for (int layer = 0; layer < layers; layer++) {
            const double *own = values[day][layer];
            const double *before = joined && day > 0 && joined[day - 1] ? values[day - 1][layer] : NULL;
            const double *after = joined && day < days - 1 && joined[day] ? values[day + 1][layer] : NULL;
            double *out = moved[day][layer];
            for (int slot = 0; slot < slots; slot++)
                out[slot] = reach(slots, before, own, after, first + slot);
            for (int slot = 0; fraction && slot < slots; slot++) {
                double next = reach(slots, before, own, after, first + slot + 1);
                out[slot] = (1 - fraction) * out[slot] + fraction * next;
            }
        }
    }
}
