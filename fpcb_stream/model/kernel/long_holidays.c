// Long holidays, which must not stand in for the working days that follow them.
#include "history.h"

enum {
    BEARING_DAYS = 35,  // A holiday that ended before these has no bearing on a forecast.
    SHORTEST_DAYS = 5,  // They are in a row. Easter's four are an ordinary long weekend.
    FEWEST_SPECIAL_DAYS = 3,
    COMPARED_DAYS = 10,  // A holiday is compared with this many working days before it.
    LONGEST_UNDECLARED_DAYS = 130,
};
// How far a declared holiday must lie from the days before it, in their own scatter. At 1.5, one in eight
// simulated holidays that changed nothing passed.
#define DECLARED_CONTRAST 2.0
// How far the return from an undeclared one must jump, in ranges of the holiday's last days.
#define UNDECLARED_CONTRAST 4.0

static bool is_working(const History *history, int row) {
    return history->usable[row] && !rests_on(history, history->kinds[row]);
}

// Returns the median of these days' distances from a curve. `distances` is room to work in.
static double median_distance(const History *history, int count, const int rows[count], const double usual[],
                              double distances[count]) {
    for (int i = 0; i < count; i++) {
        const double *curve = curve_of(history, rows[i]);
        distances[i] = 0;
        for (int slot = 0; slot < history->slots; slot++) distances[i] += fabs(curve[slot] - usual[slot]);
    }
    return median_of(count, distances);
}

// Returns 1 if the special days in this run of rest days differ from the working days before it.
static Status differs_from_work(const History *history, int start, int stop) {
    SCRATCH(int, during, [stop - start]);
    SCRATCH(double, distances, [stop - start + COMPARED_DAYS]);
    SCRATCH(double, usual, [history->slots]);
    int before[COMPARED_DAYS], special = 0, working = 0;
    for (int row = start; row < stop; row++)
        if (history->usable[row] && history->kinds[row] == SPECIAL) during[special++] = row;
    for (int row = start - 1; row >= 0 && working < COMPARED_DAYS; row--)
        if (is_working(history, row)) before[working++] = row;
    if (MIN(special, working) < FEWEST_SPECIAL_DAYS) return false;
    TRY(median_curve(history->slots, (const void *)history->curves, working, before, usual));
    double scatter = median_distance(history, working, before, usual, distances);
    return median_distance(history, special, during, usual, distances) > DECLARED_CONTRAST * scatter;
}

// A declared holiday is five or more rest days in a row, at least three of them special.
static Status mark_declared(const History *history, bool holiday[]) {
    int found = 0, special = 0, first = MAX(history->days - BEARING_DAYS, 0);
    for (int row = first; row < history->days; row++) special += history->kinds[row] == SPECIAL;
    if (special < FEWEST_SPECIAL_DAYS) return 0;
    for (int stop = history->days, start; stop > first; stop = start - 1) {
        for (start = stop; start > 0 && rests_on(history, history->kinds[start - 1]);) start--;
        if (stop - start < SHORTEST_DAYS) continue;
        Status differs = differs_from_work(history, start, stop);
        TRY(differs);
        if (differs) memset(holiday + start, true, stop - start);
        found += differs;
    }
    return found;
}

static int count_above(const double levels[], int start, int stop, double threshold) {
    int count = 0;
    for (int day = start; day < stop; day++) count += levels[day] > threshold;
    return count;
}

// One that was not declared is known by its end: the series was low for a working week or more, and then
// jumped back to where it had been.
static bool mark_undeclared(const History *history, bool holiday[]) {
    int rows[LONGEST_UNDECLARED_DAYS], count = 0, back = 2 * SHORTEST_DAYS;
    double levels[LONGEST_UNDECLARED_DAYS];
    for (int row = MAX(history->days - LONGEST_UNDECLARED_DAYS, 0); row < history->days; row++) {
        if (!is_working(history, row)) continue;
        levels[count] = outline_of(history->slots, curve_of(history, row)).sum;
        rows[count++] = row;
        if (row < history->days - BEARING_DAYS) back = MAX(back, count);
    }
    if (back >= count) return false;
    for (int day = back + 1; day < count; day++)
        if (levels[day] - levels[day - 1] > levels[back] - levels[back - 1]) back = day;
    Outline low = outline_of(SHORTEST_DAYS, levels + back - SHORTEST_DAYS);
    double jump = levels[back] - low.high, halfway = low.high + jump / 2;
    if (jump <= UNDECLARED_CONTRAST * (low.high - low.low)) return false;

    int start = back;
    while (start > 0 && levels[start - 1] <= halfway) start--;
    int week_before = start - SHORTEST_DAYS;
    if (week_before < 0 || count_above(levels, week_before, start, halfway) < SHORTEST_DAYS - 1) return false;
    if (count_above(levels, back, count, halfway) < 0.75 * (count - back)) return false;
    if (fabs(median_of(SHORTEST_DAYS, levels + week_before) - levels[back]) > jump / 2) return false;
    memset(holiday + rows[start - 1] + 1, true, rows[back] - rows[start - 1] - 1);
    return true;
}

Status mark_long_holidays(const History *history, bool holiday[]) {
    Status declared = mark_declared(history, holiday);
    TRY(declared);
    return declared + mark_undeclared(history, holiday);
}

EXPORT Status find_long_holidays(HISTORY_PARAMETERS, bool found[days]) {
    return mark_long_holidays(HISTORY, found);
}
