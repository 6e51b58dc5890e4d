// The daily search of a history for changes of unit, glitches and implausible stretches.
#include "repairs.h"

enum { CHANGES_FOUND, GLITCHES_FOUND, REPAIR_COUNTS };

// Copies these rows in the latest unit, and drops each that may mix two. Returns how many are left.
static int gather_days(const History *history, int count, int rows[count], int changes,
                       const int32_t change_rows[], const double ratios[], double curves[][history->slots]) {
    int kept = 0;
    for (int day = 0; day < count; day++) {
        const double *curve = curve_of(history, rows[day]);
        double factor = 1;
        for (int i = 0; i < changes; i++)
            factor *= rows[day] < change_rows[i] ? ratios[i] : rows[day] == change_rows[i] ? NAN : 1;
        if (!isfinite(factor)) continue;
        for (int slot = 0; slot < history->slots; slot++) curves[kept][slot] = curve[slot] * factor;
        rows[kept++] = rows[day];
    }
    return kept;
}

// Lists the changes of unit, and the day and slot of each value to be left out. `counts` says how many.
EXPORT Status find_repairs(HISTORY_PARAMETERS, int first_day, const bool observed[days][slots],
                           int32_t change_days[days], double ratios[days], int32_t glitches[days * slots][2],
                           int32_t counts[REPAIR_COUNTS]) {
    SCRATCH(int, rows, [days]);
    int count = usable_rows(HISTORY, 0, days, rows);
    counts[CHANGES_FOUND] = counts[GLITCHES_FOUND] = 0;
    if (!count) return DONE;
    SCRATCH(double, gathered, [count][slots]);
    SCRATCH(bool, seen, [count][slots]);
    SCRATCH(bool, found, [count][slots]);
    SCRATCH(bool, unusual, [count]);
    SCRATCH(bool, has_type, [count]);
    for (int day = 0; day < count; day++) unusual[day] = is_unusual(HISTORY, rows[day]);
    // A history with no gap is searched where it lies.
    const double (*values)[slots] = count < days ? gathered : curves;
    if (count < days) gather_days(HISTORY, count, rows, 0, NULL, NULL, gathered);
    Status changes = find_unit_changes(count, slots, values, rows, unusual, change_days, ratios);
    TRY(counts[CHANGES_FOUND] = changes);
    if (changes) {
        count = gather_days(HISTORY, count, rows, changes, change_days, ratios, gathered);
        values = gathered;
    }
    for (int i = 0; i < changes; i++) change_days[i] += first_day;

    for (int day = 0; day < count; day++) {
        memcpy(seen[day], observed[rows[day]], slots);
        unusual[day] = is_unusual(HISTORY, rows[day]);
        has_type[day] = is_typed(HISTORY, rows[day]);
    }
    CLEAR(found);
    TRY(find_implausible(count, slots, values, seen, unusual, found));
    TRY(find_glitches(count, slots, values, has_type, found));
    const bool *first = found[0], *end = first + (size_t)count * slots;
    for (const bool *next = first; (next = memchr(next, true, end - next)); next++) {
        int32_t *glitch = glitches[counts[GLITCHES_FOUND]++];
        glitch[0] = first_day + rows[(next - first) / slots];
        glitch[1] = (next - first) % slots;
    }
    return DONE;
}
