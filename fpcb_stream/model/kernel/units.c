// Finds the days on which a series' values were multiplied by a constant, as from watts to kilowatts.
// The constants are chosen so that seasons, weekends and shutdowns in the training corpus seldom pass.
#include "repairs.h"

enum {
    DAYS_BEFORE = 28,  // These days before and after a step are compared.
    DAYS_AFTER = 14,
    FEWEST_BEFORE = 5,
    // A vast change is accepted on its second day. A lesser one needs more, and a closer daily pattern.
    LESSER_DAYS = 4,
    FALL_DAYS = 8,  // A lesser fall needs these, as snow or a shutdown may last a week and then end at once.
    LONGEST_STEP_DAYS = 4,  // Across a longer gap, a lesser change may be the season's.
    SORTED_AT_ONCE = 32,    // This many days stay in the processor's cache.
};
#define LEAST_STEP log(2.5)  // From one day to the next.
#define VAST_GAP log(40)
#define VAST_CORRELATION 0.5
#define LESSER_RATIO log(4.5)
#define LARGEST_RATIO log(1e40)  // No two units are further apart, and earlier days would overflow.
#define LESSER_CORRELATION 0.8
#define LESSER_SHARE 0.7         // This share of the later days must lie beyond the earlier ones.
#define SPREAD_TOLERANCE log(2)  // Between the ratio of the days' ranges and that of their sizes.
#define ROUNDING log(1.6)        // A ratio this near to a power of ten is taken to be it.

// A day that has a size: its index among the curves, the size's logarithm, and its range over its size.
typedef struct {
    int index;
    double log_size, spread;
} SizedDay;

// Lists the days that have a size, and returns how many. A sixteenth of the values are trimmed from each
// end, so that a glitch does not count.
static Status size_days(int days, int slots, const double curves[days][slots], const bool unusual[days],
                        SizedDay sized[days]) {
    SCRATCH(double, ranked, [slots][SORTED_AT_ONCE]);
    int count = 0, trim = slots / 16;
    for (int first = 0; first < days; first += SORTED_AT_ONCE) {
        for (int i = 0; i < SORTED_AT_ONCE; i++)
            for (int slot = 0; slot < slots; slot++) ranked[slot][i] = curves[MIN(first + i, days - 1)][slot];
        sort_rows(slots, SORTED_AT_ONCE, ranked);
        for (int i = 0; i < SORTED_AT_ONCE && first + i < days; i++) {
            double low = ranked[trim][i], high = ranked[slots - 1 - trim][i], size = MAX(-low, high);
            if (size > 0 && !unusual[first + i] && (high > low || slots == 1))
                sized[count++] = (SizedDay){first + i, log(size), (high - low) / size};
        }
    }
    return count;
}

// Sets the median log size and spread of up to a week's days, and their median curve less its own mean.
static Status typical_day(int slots, const double curves[][slots], int count, const SizedDay days[count],
                          SizedDay *typical, double pattern[slots]) {
    double log_sizes[WEEK], spreads[WEEK];
    int indices[WEEK];
    for (int i = 0; i < count; i++)
        indices[i] = days[i].index, log_sizes[i] = days[i].log_size, spreads[i] = days[i].spread;
    *typical = (SizedDay){.log_size = median_of(count, log_sizes), .spread = median_of(count, spreads)};
    TRY(median_curve(slots, curves, count, indices, pattern));
    double mean = outline_of(slots, pattern).sum / slots;
    for (int slot = 0; slot < slots; slot++) pattern[slot] -= mean;
    return DONE;
}

// Returns 1 if the new days are the old ones times a constant, and sets that constant's logarithm.
static Status is_rescaled(int slots, const double curves[][slots], int old_count, const SizedDay old[],
                          int new_count, const SizedDay new[], bool vast, double *log_ratio) {
    SCRATCH(double, old_pattern, [slots]);
    SCRATCH(double, new_pattern, [slots]);
    SizedDay before, after;
    TRY(typical_day(slots, curves, old_count, old, &before, old_pattern));
    TRY(typical_day(slots, curves, new_count, new, &after, new_pattern));
    double norms = sqrt(dot(slots, old_pattern, old_pattern)) * sqrt(dot(slots, new_pattern, new_pattern));
    double likeness = norms ? dot(slots, old_pattern, new_pattern) / norms : 0;
    double spread = fabs(log((after.spread + 1e-12) / (before.spread + 1e-12)));
    double measured = after.log_size - before.log_size, rounded = rint(measured / M_LN10) * M_LN10;
    *log_ratio = fabs(measured - rounded) < ROUNDING ? rounded : measured;
    // A series of plain noise has no pattern to keep, but it keeps its spread closely.
    if (vast) return spread < SPREAD_TOLERANCE * (likeness > VAST_CORRELATION ? 3 : 0.5);
    return fabs(measured) > LESSER_RATIO && spread < SPREAD_TOLERANCE && likeness > LESSER_CORRELATION;
}

// Returns 1 if the step up to day `start` is a change of unit, and sets the logarithm of its ratio.
static Status judge_step(int slots, const double curves[][slots], const int rows[], int count,
                         const SizedDay sized[count], int start, double *log_ratio) {
    double sign = sized[start].log_size > sized[start - 1].log_size ? 1 : -1;  // It makes the step a rise.
    double wildest = -INFINITY, highest = -INFINITY;                           // One wild day is let off.
    for (int day = MAX(start - DAYS_BEFORE, 0); day < start; day++) {
        highest = MAX(highest, MIN(wildest, sign * sized[day].log_size));
        wildest = MAX(wildest, sign * sized[day].log_size);
    }
    // One that is over within four days, such as a first weekend, was no change after all.
    bool vast = true;
    int known = MIN(count - start, DAYS_AFTER), beyond = 0;
    for (int i = 0; i < known; i++) {
        vast &= i >= LESSER_DAYS || sign * sized[start + i].log_size > highest + VAST_GAP;
        beyond += sign * sized[start + i].log_size > highest;
    }
    bool lesser = beyond >= MAX(sign < 0 ? FALL_DAYS : LESSER_DAYS, LESSER_SHARE * known) &&
                  sign * sized[start].log_size > highest &&
                  rows[sized[start].index] - rows[sized[start - 1].index] <= LONGEST_STEP_DAYS;
    if (!vast && !lesser) return false;
    SizedDay new[WEEK];
    int new_count = 0, old_count = MIN(start, WEEK);
    for (int i = 0; i < MIN(known, WEEK); i++)
        if (!vast || sign * sized[start + i].log_size > highest + VAST_GAP)
            new[new_count++] = sized[start + i];
    return is_rescaled(slots, curves, old_count, sized + start - old_count, new_count, new, vast, log_ratio);
}

Status find_unit_changes(int days, int slots, const double curves[days][slots], const int rows[days],
                         const bool unusual[days], int32_t change_rows[days], double ratios[days]) {
    SCRATCH(SizedDay, sized, [days]);
    Status count = size_days(days, slots, curves, unusual, sized), changes = 0;
    TRY(count);
    for (int start = FEWEST_BEFORE; start < count - 1; start++) {  // The last day alone shows nothing.
        if (!(fabs(sized[start].log_size - sized[start - 1].log_size) > LEAST_STEP)) continue;
        double log_ratio;
        Status is_change = judge_step(slots, curves, rows, count, sized, start, &log_ratio);
        TRY(is_change);
        if (!is_change || fabs(log_ratio) > LARGEST_RATIO) continue;
        // The day of the change looks like a day in whichever unit gives the larger values.
        change_rows[changes] = rows[sized[start - (log_ratio < 0)].index];
        ratios[changes++] = exp(log_ratio);
        for (int day = 0; day < start; day++) sized[day].log_size += log_ratio;
    }
    return changes;
}
