// A series' history as C reads it, and the days of it that a forecast starts from.
#pragma once
#include "statistics.h"

enum { WEEK = 7, SPECIAL = 7 };  // A day's kind is its weekday, from 0 on Monday, or SPECIAL.
enum { RECENT_DAYS = 29 };       // Four weeks before yesterday, and yesterday.
#define OBSERVED_SHARE 0.75      // This share of a day's slots must be observed for it to be usable.

typedef struct {
    int days, slots, types;
    const double *curves;
    const bool *usable, *typed;
    const int64_t *kinds;
    int rest_kinds;  // It has a bit for each kind of day on which the series rests.
} History;

// An entry point declares HISTORY_PARAMETERS, is given `**history.for_kernel()`, and reads HISTORY.
#define HISTORY_PARAMETERS                                                                    \
    int days, int slots, int types, const double curves[days][slots], const bool usable[days], \
        const bool typed[days][types], const int64_t kinds[days], int rest_kinds
#define HISTORY (&(History){days, slots, types, curves[0], usable, typed[0], kinds, rest_kinds})

static inline const double *curve_of(const History *history, int row) {
    return history->curves + (size_t)row * history->slots;
}

static inline bool rests_on(const History *history, int kind) {
    return history->rest_kinds >> (kind & 7) & 1;
}

// Whether the day is of one of the user's day types.
static inline bool is_typed(const History *history, int row) {
    for (int type = 0; type < history->types; type++)
        if (history->typed[(size_t)row * history->types + type]) return true;
    return false;
}

// Whether the calendar gives the day a reason to be unlike the others.
static inline bool is_unusual(const History *history, int row) {
    return history->kinds[row] == SPECIAL || is_typed(history, row);
}

// Lists the usable rows from `start` to before `stop`, and returns how many they are.
static inline int usable_rows(const History *history, int start, int stop, int rows[]) {
    int count = 0;
    for (int row = MAX(start, 0); row < stop; row++)
        if (history->usable[row]) rows[count++] = row;
    return count;
}

// ---- recent.c. `outlines` is indexed by row, and need hold only those of the usable days concerned.

// The days from which one forecast is made, oldest first.
typedef struct {
    int count, rows[RECENT_DAYS], kinds[RECENT_DAYS];
    double *curves;  // The caller gives it room for RECENT_DAYS curves.
} Window;

void outline_days(const History *history, int start, int stop, Outline outlines[]);
bool is_stuck_day(const History *history, const Outline outlines[], int row);
// Fills in a window whose `count` and `rows` are set, and may drop some of those.
Status clean_window(const History *history, const Outline outlines[], bool for_special_day, Window *window);

// ---- long_holidays.c

// Sets the rows of the long holidays that are over, and returns how many holidays it found.
Status mark_long_holidays(const History *history, bool holiday[]);
