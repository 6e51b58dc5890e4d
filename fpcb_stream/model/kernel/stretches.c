// Finds stretches that a series' past makes implausible: frozen, filled with zeros, or of the wrong sign.
//
// Such a stretch counts as unobserved, unless it is still going on and has lasted long enough to be the
// series' new normal.
#include "repairs.h"

#define SHORTEST_SHARE 0.25  // Of a day. Shorter stretches do little harm, and happen by chance.
enum {
    FEWEST_DAYS = 7,  // At least these days before a stretch say what is plausible.
    DAYS_COMPARED = 28,
    LONGEST_DAYS = 21,  // What went on for longer was a season of the series' life.
    HABIT_DAYS = 14,    // Stretches that come more often than once in these are a habit.
    // A stretch that has not ended is believed after this many days. A flat day has a warning of its own.
    FLAT_BELIEVED_DAYS = 1,
    REVERSED_BELIEVED_DAYS = 7,
    // A flat stretch is this many times as long as any before it. Coarsely rounded temperatures and prices in
    // the training corpus seldom do that.
    LONGER = 3,
    RETURN_DAYS = 8,  // A value that the series rests at again so soon, as on a second weekend, is its own.
};

// The days' values laid end to end, and the fewest in a stretch.
typedef struct {
    int days, slots, count, shortest;
    const double *values;
    const bool *unusual;
    bool *found;
} Search;

// Some values in a row, and those of the whole days before them by which they are judged.
typedef struct {
    int start, stop, past_start, past_stop;
} Stretch;

// Lists the long runs of marks, each with `lead` values before it, and returns how many there are.
static int list_stretches(const Search *search, const bool marks[], int lead, int believed_days,
                          Stretch stretches[]) {
    int slots = search->slots, count = 0, listed = 0;
    // A run that is long enough cannot lie between two probes.
    for (int probe = 0; probe < search->count; probe += search->shortest - lead) {
        if (!marks[probe]) continue;
        int start = probe;
        while (start > 0 && marks[start - 1]) start--;
        while (probe < search->count && marks[probe]) probe++;
        start -= lead;
        int longest = probe == search->count ? believed_days * slots - 1 : LONGEST_DAYS * slots;
        if (probe - start < search->shortest || probe - start > longest) continue;
        if (++count > 2 + search->days / HABIT_DAYS) return 0;
        int day = start / slots;
        if (day >= FEWEST_DAYS && !memchr(search->unusual + day, true, (probe - 1) / slots + 1 - day))
            stretches[listed++] = (Stretch){start, probe, MAX(day - DAYS_COMPARED, 0) * slots, day * slots};
    }
    return listed;
}

static bool is_frozen(const Search *search, const bool repeats[], Stretch stretch) {
    int longest = 1, returns = 0;
    for (int i = stretch.past_start, last = -1; i < stretch.past_stop; i++) {
        if (repeats[i] && !search->found[i]) continue;
        if (last >= 0) longest = MAX(longest, i - last);
        last = i;
    }
    for (int i = stretch.stop; i < MIN(stretch.stop + RETURN_DAYS * search->slots, search->count); i++)
        returns += repeats[i] && search->values[i] == search->values[stretch.start];
    return stretch.stop - stretch.start >= LONGER * longest && 2 * returns < search->shortest;
}

static Status find_frozen(const Search *search, const bool *observed, Stretch stretches[]) {
    int count = search->count, repeated = 0;
    const double *values = search->values;
    SCRATCH(uint8_t, repeats, [count]);
    repeats[0] = false;
    for (int i = 1; i < count; i++)
        repeated += repeats[i] = (values[i] == values[i - 1]) & ((const uint8_t *)observed)[i];
    if (2 * (repeated + 1) > count) return DONE;
    int listed = list_stretches(search, (const bool *)repeats, 1, FLAT_BELIEVED_DAYS, stretches);
    for (Stretch *stretch = stretches; stretch < stretches + listed; stretch++)
        if (is_frozen(search, (const bool *)repeats, *stretch))
            memset(search->found + stretch->start, true, stretch->stop - stretch->start);
    return DONE;
}

// Returns 1 if a stretch is the usual curve upside down, and began at a stroke, not by drifting past zero.
static Status is_mirrored(const Search *search, double sign, Stretch stretch) {
    int slots = search->slots, days = (stretch.past_stop - stretch.past_start) / slots, changes = 0;
    SCRATCH(double, past, [days][slots]);
    SCRATCH(double, steps, [days * slots]);
    SCRATCH(double, usual, [slots]);
    int rows[DAYS_COMPARED];
    for (int day = 0, i = stretch.past_start; day < days; day++) {
        rows[day] = day;
        for (int slot = 0; slot < slots; slot++, i++) {
            past[day][slot] = search->found[i] ? -search->values[i] : search->values[i];
            if (sign * past[day][slot] < 0) return false;
            if (slot) steps[changes++] = fabs(past[day][slot] - past[day][slot - 1]);
        }
    }
    double last = search->values[stretch.start - 1], first = search->values[stretch.start];
    double half_step = fabs(first - last) / 2, misfit = 0, size = 0;
    bool is_abrupt = fabs(first + last) < half_step && changes && half_step > 2 * median_of(changes, steps);
    if (last != 0 && !is_abrupt) return false;
    TRY(median_curve(slots, past, days, rows, usual));
    for (int i = stretch.start; i < stretch.stop; i++)
        misfit += fabs(search->values[i] + usual[i % slots]), size += fabs(usual[i % slots]);
    return misfit < 0.6 * size;
}

static Status find_reversed(const Search *search, Stretch stretches[]) {
    Outline first_week = outline_of(FEWEST_DAYS * search->slots, search->values);
    if (!first_week.sum || (first_week.low < 0 && first_week.high > 0)) return DONE;
    Outline all = outline_of(search->count, search->values);
    if (all.low >= 0 || all.high <= 0) return DONE;
    double sign = first_week.sum > 0 ? 1 : -1;
    SCRATCH(bool, reversed, [search->count]);
    bool latest = false;  // Zeros, such as a roof's at night, do not end a run.
    for (int i = 0; i < search->count; i++)
        reversed[i] = latest = search->values[i] ? sign * search->values[i] < 0 : latest;
    int listed = list_stretches(search, reversed, 0, REVERSED_BELIEVED_DAYS, stretches);
    for (Stretch *stretch = stretches; stretch < stretches + listed; stretch++) {
        Status mirrored = is_mirrored(search, sign, *stretch);
        TRY(mirrored);
        if (mirrored) memset(search->found + stretch->start, true, stretch->stop - stretch->start);
    }
    return DONE;
}

Status find_implausible(int days, int slots, const double curves[days][slots],
                        const bool observed[days][slots], const bool unusual[days], bool found[days][slots]) {
    if (days <= FEWEST_DAYS) return DONE;
    int shortest = MAX(3, rint(SHORTEST_SHARE * slots));
    Search search = {days, slots, days * slots, shortest, curves[0], unusual, found[0]};
    SCRATCH(Stretch, stretches, [2 + days / HABIT_DAYS]);
    TRY(find_frozen(&search, observed[0], stretches));
    return find_reversed(&search, stretches);
}
