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

// Returns how many slots later a day lies on a clock that is so many hours ahead of its own. Crossing the
// date line moves nothing, and nor does an unknown clock.
static double shift_of(double hours, double slot_hours) {
    hours = isfinite(hours) ? hours - 24 * floor((hours + 12) / 24) : 0;
    return rint(hours / slot_hours * 1000) / 1000;
}

// Copies a day's worth of slots from `first` on, which is at most a day outside the curve. Those outside it
// come from the neighbour on that side, or if that is NULL repeat the outermost.
static void copy_from(int slots, const double *before, const double *own, const double *after, int first,
                      double out[slots]) {
    int early = MAX(-first, 0), late = MAX(first, 0);
    for (int slot = 0; slot < early; slot++) out[slot] = before ? before[slots - early + slot] : own[0];
    memcpy(out + early, own + late, (slots - early - late) * sizeof *out);
    for (int slot = 0; slot < late; slot++) out[slots - late + slot] = after ? after[slot] : own[slots - 1];
}

// Moves each day's curves from its own clock to a new one, borrowing from the days that it is `joined` to.
// Returns 0, and writes nothing, if no day moves.
EXPORT Status move_days(int days, int layers, int slots, const double values[days][layers][slots],
                        const double utc_offsets[days], double new_offset, double slot_hours,
                        OPTIONAL const bool joined[days - 1], double moved[days][layers][slots]) {
    SCRATCH(double, starts, [days]);
    SCRATCH(double, next, [slots]);
    bool any_moves = false;
    for (int day = 0; day < days; day++) {
        starts[day] = MIN(MAX(-shift_of(new_offset - utc_offsets[day], slot_hours), -slots), slots);
        any_moves |= starts[day] != 0;
    }
    for (int day = 0; any_moves && day < days; day++) {
        int first = (int)floor(starts[day]);
        double fraction = starts[day] - first;
        for (int layer = 0; layer < layers; layer++) {
            const double *before = joined && day > 0 && joined[day - 1] ? values[day - 1][layer] : NULL;
            const double *after = joined && day < days - 1 && joined[day] ? values[day + 1][layer] : NULL;
            double *out = moved[day][layer];
            copy_from(slots, before, values[day][layer], after, first, out);
            if (!fraction) continue;
            copy_from(slots, before, values[day][layer], after, first + 1, next);
            for (int slot = 0; slot < slots; slot++)
                out[slot] = (1 - fraction) * out[slot] + fraction * next[slot];
        }
    }
    return any_moves;
}
