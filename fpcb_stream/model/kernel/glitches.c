// Finds values that a sensor cannot have measured, and leaves real rare peaks alone.
//
// A real peak lasts a while, or has lesser peaks between it and the ordinary days, or rises from a series
// that is otherwise idle. A glitch is a logger's code for an error, or lies beyond a wide gap in the days'
// extremes.
#include "repairs.h"

// Runs of nines, and the ends of integer registers with up to three decimals. They may have either sign.
static const double CODES[] = {
    999.9,  9999,   9999.9, 99999,  999999, 32767,  3276.7,       327.67,       32768,         3276.8,
    327.68, 65535,  6553.5, 655.35, 0x1p31, 0x1p32, 0x1p31 / 10,  0x1p32 / 10,  0x1p31 / 100,  0x1p32 / 100,
    0x1p31 / 1000,  0x1p32 / 1000,
};
static const double NEGATIVE_CODES[] = {-999, -127, -99.9};  // The second is a 1-Wire thermometer's.
#define CODE_DISTANCE 2.0  // In ordinary ranges. Any nearer, and such a value may be a measurement.
// How many times as far out as the next day's extreme a glitch lies. Price spikes and storms in the training
// corpus seldom leave such gaps.
#define BRIEF_GAP 20.0
#define DROPOUT_GAP 8.0
#define LASTING_GAP 1e3
#define IDLE_GAP 1e6
#define BRIEF_SHARE (1.0 / 12)  // Of a day's slots.
#define ACTIVE_CORRELATION 0.3  // Between neighbouring slots. An idle series has only noise.
enum {
    LONGEST_RUN_DAYS = 2,  // What goes on for longer is a new level.
    FEWEST_DAYS = 3,
    BUSIEST_DAYS = 8,  // These show whether the series is active.
};

static bool is_code(double value) {
    int64_t matches = 0;
    for (size_t i = 0; i < sizeof CODES / sizeof *CODES; i++)
        matches += fabs(fabs(value) - CODES[i]) < 1e-6 * CODES[i];
    for (size_t i = 0; i < sizeof NEGATIVE_CODES / sizeof *NEGATIVE_CODES; i++)
        matches += fabs(value - NEGATIVE_CODES[i]) < -1e-6 * NEGATIVE_CODES[i];
    return matches;
}

// Finds the error codes that lie well outside the other values' range. `cleaned` is given the values, with
// the median of the rest in place of those.
static Status remove_codes(int count, const double values[count], bool found[count], double cleaned[count]) {
    SCRATCH(bool, coded, [count]);
    int others = 0;
    for (int i = 0; i < count; i++)
        if (!(coded[i] = is_code(values[i]))) cleaned[others++] = values[i];
    double low = others ? quantile_of(others, cleaned, 0.005) : -INFINITY;
    double high = others ? quantile_of(others, cleaned, 0.995) : INFINITY;
    double margin = CODE_DISTANCE * (high - low);
    for (int i = 0; i < count; i++)
        if (coded[i] && !(coded[i] = values[i] < low - margin || values[i] > high + margin))
            cleaned[others++] = values[i];
    double median = others < count ? median_of(others, cleaned) : 0;
    for (int i = 0; i < count; i++) cleaned[i] = coded[i] ? median : values[i], found[i] |= coded[i];
    return DONE;
}

// One gap in the days' extremes. A value's distance is `(sign * value - near) / reach`, which is at most 1
// on the days that are short of the gap, and more than `width` on those past it.
typedef struct {
    double sign, near, reach, width;
    bool dropout;
} Gap;

static inline double distance_of(const Gap *gap, double value) {
    return (gap->sign * value - gap->near) / gap->reach;
}

// Whether the busiest of the ordinary days have a pattern, as opposed to noise about a level.
static bool is_active(int days, int slots, const double curves[days][slots], const double peaks[days],
                      const Gap *gap) {
    double products = 0, squares = 0, ceiling = sqrt(gap->width);
    for (int taken = 0, last = -1; taken < BUSIEST_DAYS; taken++) {
        int next = -1;
        for (int day = 0; day < days; day++)
            if (peaks[day] < ceiling || (peaks[day] == ceiling && day < last))
                next = next < 0 || peaks[day] >= peaks[next] ? day : next;
        if (next < 0) break;
        last = next, ceiling = peaks[next];
        double mean = 0, previous = 0;
        for (int slot = 0; slot < slots; slot++) mean += distance_of(gap, curves[next][slot]);
        for (int slot = 0; slot < slots; slot++) {
            double centred = distance_of(gap, curves[next][slot]) - mean / slots;
            products += centred * previous, squares += centred * centred, previous = centred;
        }
    }
    return products > ACTIVE_CORRELATION * squares;
}

// Finds the glitches past one gap: those that are brief, and those so vast that they need not be.
static Status find_past_gap(int days, int slots, const double curves[days][slots], const Outline outlines[],
                            const bool typed[], const Gap *gap, bool found[][slots]) {
    SCRATCH(double, peaks, [days]);
    for (int day = 0; day < days; day++)
        peaks[day] = distance_of(gap, gap->sign > 0 ? outlines[day].high : outlines[day].low);
    bool active = is_active(days, slots, curves, peaks, gap);
    double middle = sqrt(gap->width), vast = active ? LASTING_GAP : IDLE_GAP;
    for (int day = 0; day < days; day++) {
        if (typed[day] || !(peaks[day] > middle)) continue;
        int outside = 0, start = day, stop = day + 1;
        for (int slot = 0; slot < slots; slot++) outside += distance_of(gap, curves[day][slot]) > middle;
        while (start > 0 && stop - start <= LONGEST_RUN_DAYS && peaks[start - 1] > vast) start--;
        while (stop < days && stop - start <= LONGEST_RUN_DAYS && peaks[stop] > vast) stop++;
        bool is_new_level = stop - start > LONGEST_RUN_DAYS && outside > 0.25 * slots;
        bool is_brief = (active || gap->dropout) && outside <= rint(BRIEF_SHARE * slots);
        if (is_brief || (peaks[day] > vast && !is_new_level))
            for (int slot = 0; slot < slots; slot++)
                found[day][slot] |= distance_of(gap, curves[day][slot]) > middle;
    }
    return DONE;
}

// Looks on one side for gaps. With values multiplied by `sign`, an ordinary day runs from `near` to `far`.
static Status find_on_side(int days, int slots, const double curves[days][slots], const Outline outlines[],
                           const bool typed[], double sign, double near, double far, bool found[][slots]) {
    SCRATCH(double, distances, [days]);
    // A series that stays far from zero can drop out towards it, by less than its own size.
    Gap gap = {sign, near, .dropout = far < 0, .width = far < 0 ? DROPOUT_GAP : BRIEF_GAP};
    double ordinary = gap.dropout ? far - near : MAX(far - near, far);
    for (int day = 0; day < days; day++)
        distances[day] = MAX((sign > 0 ? outlines[day].high : -outlines[day].low) - near, ordinary);
    if (outline_of(days, distances).high <= gap.width * ordinary) return DONE;
    sort_rows(days, 1, (void *)distances);
    for (int rank = days / 2; rank < days - 1; rank++)
        if ((gap.reach = distances[rank]) > 0 && distances[rank + 1] > gap.width * gap.reach)
            TRY(find_past_gap(days, slots, curves, outlines, typed, &gap, found));
    return DONE;
}

static Status find_past_gaps(int days, int slots, const double curves[days][slots], const Outline outlines[],
                             const bool typed[], bool found[][slots]) {
    SCRATCH(double, lows, [days]);
    SCRATCH(double, highs, [days]);
    for (int day = 0; day < days; day++) lows[day] = outlines[day].low, highs[day] = outlines[day].high;
    double bottom = at_rank(days, lows, days / 2), top = at_rank(days, highs, days / 2);
    TRY(find_on_side(days, slots, curves, outlines, typed, 1, bottom, top, found));
    return find_on_side(days, slots, curves, outlines, typed, -1, -top, -bottom, found);
}

EXPORT Status find_glitches(int days, int slots, const double curves[days][slots], const bool typed[days],
                            bool found[days][slots]) {
    if (days < FEWEST_DAYS) return DONE;
    SCRATCH(Outline, outlines, [days]);
    bool has_code = false;
    for (int day = 0; day < days; day++) {
        outlines[day] = outline_of(slots, curves[day]);
        has_code |= is_code(outlines[day].low) || is_code(outlines[day].high);
    }
    if (!has_code) return find_past_gaps(days, slots, curves, outlines, typed, found);
    SCRATCH(double, cleaned, [days][slots]);
    TRY(remove_codes(days * slots, curves[0], found[0], cleaned[0]));
    for (int day = 0; day < days; day++) outlines[day] = outline_of(slots, cleaned[day]);
    return find_past_gaps(days, slots, cleaned, outlines, typed, found);
}
