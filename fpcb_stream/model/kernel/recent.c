// The days that a forecast starts from, cleaned of stuck spells, shifts of level and spikes.
#include "history.h"

#define FLAT_SHARE 0.01   // A day is flat if its range is under this share of a quiet day's.
enum { WILD_DAYS = 3 };  // An extreme that comes more often than this is part of the series.

void outline_days(const History *history, int start, int stop, Outline outlines[]) {
    for (int row = MAX(start, 0); row < stop; row++)
        if (history->usable[row]) outlines[row] = outline_of(history->slots, curve_of(history, row));
}

static double range_of(Outline outline) { return outline.high - outline.low; }

// Says which of these days are stuck, and returns how many are. `ranges` is room to work in.
static int mark_stuck(const History *history, const Outline outlines[], int count, const int rows[count],
                      double ranges[count], bool stuck[count]) {
    memset(stuck, false, count);
    for (int i = 0; i < count; i++) ranges[i] = range_of(outlines[rows[i]]);
    Outline of_ranges = outline_of(count, ranges);
    if (of_ranges.low >= FLAT_SHARE * of_ranges.high) return 0;
    double least = FLAT_SHARE * at_rank(count, ranges, count / 4);
    int found = 0;
    for (int i = 0; i < count; i++) {
        if (!(range_of(outlines[rows[i]]) < least)) continue;
        // A site that closes on holidays, or on the same day each week, is not stuck.
        bool weekly = false;
        for (int j = MAX(i - WEEK, 0); j <= i + WEEK && j < count; j++)
            weekly |= abs(rows[j] - rows[i]) == WEEK && range_of(outlines[rows[j]]) < least;
        found += stuck[i] = !weekly && !is_unusual(history, rows[i]);
    }
    return found;
}

bool is_stuck_day(const History *history, const Outline outlines[], int row) {
    if (!history->usable[row]) return false;
    int rows[RECENT_DAYS], count = usable_rows(history, row + 1 - RECENT_DAYS, row + 1, rows);
    double ranges[RECENT_DAYS];
    bool stuck[RECENT_DAYS];
    return mark_stuck(history, outlines, count, rows, ranges, stuck) && stuck[count - 1];
}

// Returns 1 if this usable day is flat among recent days that are not.
EXPORT Status is_stuck(HISTORY_PARAMETERS, int row) {
    if (row < 0 || row >= days) return false;
    SCRATCH(Outline, outlines, [days]);
    outline_days(HISTORY, row + 1 - RECENT_DAYS, row + 1, outlines);
    return is_stuck_day(HISTORY, outlines, row);
}

// Sets the rows that are stuck among all the days, and returns how many. While the last is, it finds none.
EXPORT Status find_stuck_days(HISTORY_PARAMETERS, bool found[days]) {
    SCRATCH(Outline, outlines, [days]);
    SCRATCH(int, rows, [days]);
    SCRATCH(double, ranges, [days]);
    SCRATCH(bool, stuck, [days]);
    outline_days(HISTORY, 0, days, outlines);
    int count = usable_rows(HISTORY, 0, days, rows);
    int total = count ? mark_stuck(HISTORY, outlines, count, rows, ranges, stuck) : 0;
    if (!total || stuck[count - 1]) return 0;
    for (int i = 0; i < count; i++) found[rows[i]] = stuck[i];
    return total;
}

// An old level that ends before day `stop`, and a new one from day `start`. The day of the change may lie
// between them. Both are 0 if there is no shift.
typedef struct {
    int stop, start;
} Shift;

// Finds the largest step, and takes it for a shift if the levels lie further apart than either's range.
static Shift find_shift(int count, const double levels[count]) {
    for (int between = 0; between <= 1 && count >= WEEK + 2 + between; between++) {
        int stop = 1;
        double largest = 0;
        for (int day = 1; day + between < count; day++) {
            double step = fabs(levels[day + between] - levels[day - 1]);
            if (step > largest) largest = step, stop = day;
        }
        int start = stop + between;
        if (count - start < 2 || MAX(stop, count - start) < WEEK) continue;
        Outline old = outline_of(stop, levels), new = outline_of(count - start, levels + start);
        if (MAX(new.low - old.high, old.low - new.high) > MAX(range_of(old), range_of(new)))
            return (Shift){stop, start};
    }
    return (Shift){0, 0};
}

// Whether the days from `start` are one holiday, whose level says nothing of the days that follow it.
static bool is_holiday(const History *history, const Window *window, int start) {
    bool special = false;
    for (int day = start; day < window->count; day++) {
        if (!rests_on(history, window->kinds[day])) return false;
        special |= window->kinds[day] == SPECIAL;
    }
    return special;
}

// Returns the standard deviation, which is exactly 0 for equal values, and sets the mean.
static double deviation_of(size_t count, const double values[count], double *mean) {
    double offset = 0, squares = 0;
    for (size_t i = 0; i < count; i++) offset += values[i] - values[0];
    double centre = *mean = values[0] + offset / count;
    for (size_t i = 0; i < count; i++) squares += (values[i] - centre) * (values[i] - centre);
    return sqrt(squares / count);
}

static void move_to_latest_level(int count, int slots, double curves[count][slots], Shift shift) {
    double old_mean, old_deviation = deviation_of((size_t)shift.stop * slots, curves[0], &old_mean);
    int new_days = count - shift.start;
    double new_mean, new_deviation = deviation_of((size_t)new_days * slots, curves[shift.start], &new_mean);
    double stretch = old_deviation ? new_deviation / old_deviation : 1;
    for (int day = 0; day < shift.stop; day++)
        for (int slot = 0; slot < slots; slot++)
            curves[day][slot] = new_mean + stretch * (curves[day][slot] - old_mean);
    for (int slot = 0; shift.stop < shift.start && slot < slots; slot++) {
        double sum = 0;
        for (int day = shift.start; day < count; day++) sum += curves[day][slot];
        curves[shift.stop][slot] = sum / new_days;
    }
}

// Replaces each value that lies a whole span outside the days' usual extremes by its slot's median.
static Status remove_spikes(int count, int slots, double curves[count][slots], const Outline own[count]) {
    double lows[RECENT_DAYS], highs[RECENT_DAYS];
    int days[RECENT_DAYS], rank = MIN(WILD_DAYS, count / 4);
    for (int day = 0; day < count; day++) {
        lows[day] = own[day].low;
        highs[day] = own[day].high;
        days[day] = day;
    }
    double least = outline_of(count, lows).low, greatest = outline_of(count, highs).high;
    double usual_low = at_rank(count, lows, rank), usual_high = at_rank(count, highs, count - 1 - rank);
    double low = usual_low - (usual_high - usual_low), high = usual_high + (usual_high - usual_low);
    if (low <= least && greatest <= high) return DONE;
    SCRATCH(double, median, [slots]);
    TRY(median_curve(slots, curves, count, days, median));
    for (int day = 0; day < count - 1; day++)
        for (int slot = 0; slot < slots; slot++)
            if (curves[day][slot] < low || curves[day][slot] > high) curves[day][slot] = median[slot];
    // The last day's are only clipped, since they may be the start of something.
    double *last = curves[count - 1];
    for (int slot = 0; slot < slots; slot++) last[slot] = CLIP(last[slot], low, high);
    return DONE;
}

Status clean_window(const History *history, const Outline outlines[], bool for_special_day, Window *window) {
    int slots = history->slots, count = 0;
    double (*curves)[slots] = (void *)window->curves, ranges[RECENT_DAYS], levels[RECENT_DAYS];
    bool can_tell = window->count > WILD_DAYS, stuck[RECENT_DAYS] = {false};
    if (can_tell) mark_stuck(history, outlines, window->count, window->rows, ranges, stuck);
    Outline own[RECENT_DAYS];
    for (int day = 0; day < window->count; day++) {
        if (stuck[day]) continue;
        int row = window->rows[count] = window->rows[day];
        window->kinds[count] = history->kinds[row];
        own[count] = outlines[row];
        levels[count] = outlines[row].sum;
        memcpy(curves[count++], curve_of(history, row), sizeof curves[0]);
    }
    window->count = count;
    if (!can_tell) return DONE;
    Shift shift = find_shift(count, levels);
    if (shift.stop && (for_special_day || !is_holiday(history, window, shift.start))) {
        move_to_latest_level(count, slots, curves, shift);
        for (int day = 0; day < shift.start; day++) own[day] = outline_of(slots, curves[day]);
    }
    return remove_spikes(count, slots, curves, own);
}
