// Past errors, which the table of days keeps as 16-bit multiples of each day's own step.
#include "kernel.h"

// Returns the largest absolute value.
EXPORT double largest_size(int count, const double values[count]) {
    double largest = 0;
    for (int index = 0; index < count; index++) largest = MAX(fabs(values[index]), largest);
    return largest;
}

// Writes one day's errors as multiples of a step that fit in so many bits, and returns that step.
EXPORT double pack_errors(int slots, const double errors[slots], int bits, int16_t multiples[slots]) {
    double largest = largest_size(slots, errors), most = (1 << (CLIP(bits, 2, 16) - 1)) - 1;
    double step = largest / most ? largest / most : 1;
    for (int slot = 0; slot < slots; slot++) {
        double multiple = rint(errors[slot] / step);
        multiples[slot] = isnan(multiple) ? 0 : CLIP(multiple, -most, most);
    }
    return step;
}

// Writes the errors of those of the wanted rows that have any, and their rows. Returns how many they are.
EXPORT int unpack_errors(int days, int slots, int count, STRIDED(const int16_t, multiples, days, slots),
                         STRIDED(const double, steps, days), const int64_t wanted[count], int64_t rows[count],
                         double errors[count][slots]) {
    int found = 0;
    for (int i = 0; i < count; i++) {
        int64_t row = wanted[i];
        if (row < 0 || row >= days || isnan(steps[row][0])) continue;
        double step = steps[row][0];
        for (int slot = 0; slot < slots; slot++) errors[found][slot] = multiples[row][slot] * step;
        rows[found++] = row;
    }
    return found;
}

// An error may be a jump's if it is between these ages in days, and this many times any of the latest days'.
enum { YOUNGEST_JUMP = 7, OLDEST_JUMP = 20, JUMP_RATIO = 5, SETTLED_DAYS = 5 };
#define SETTLED_RATIO 1.5  // The size that it is left with, beside theirs. At 1, bands held too few days.

// Marks the errors that a lasting jump of level caused. Returns the step that makes them no larger than the
// latest days', or 0 if there are none. An intraday update's errors are of only the slots `ahead` of it.
EXPORT double find_settled(int days, int slots, int ahead, STRIDED(const double, curves, days, slots),
                           const bool usable[days], STRIDED(const int16_t, multiples, days, ahead),
                           STRIDED(const double, steps, days), bool settled[days]) {
    double latest = 0, step = 0;
    memset(settled, false, days);
    for (int day = MAX(days - SETTLED_DAYS, 0); day < days; day++) latest = MAX(steps[day][0], latest);
    for (int day = MAX(days - 1 - OLDEST_JUMP, 0); day < days - YOUNGEST_JUMP; day++) {
        if (!(latest > 0 && steps[day][0] > JUMP_RATIO * latest)) continue;
        double error = 0;
        for (int slot = 0; slot < ahead; slot++) error += multiples[day][slot] * steps[day][0];
        error *= (double)slots / ahead;
        // The jump has lasted if every later day is nearer to that day's level than to its forecast's.
        bool has_lasted = true;
        for (int later = day + 1; later < days; later++) {
            double moved = 0;
            for (int slot = 0; slot < slots; slot++) moved += curves[later][slot] - curves[day][slot];
            has_lasted &= !usable[later] || fabs(moved) < fabs(moved + error);
        }
        if ((settled[day] = has_lasted)) step = SETTLED_RATIO * latest;
    }
    return step;
}
