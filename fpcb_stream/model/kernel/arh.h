// The parts of the default predictor, ARH-RKHS.
#pragma once
#include "history.h"

// The curves that a window gives for its next day. All but MEAN are departures from MEAN, so a series' level
// and its slow drift need no fitting. Days are alike if both are working days or both are rest days.
enum {
    SURPRISE,            // Yesterday's departure from earlier days of its kind.
    LATELY,              // A fading mean of all days.
    YESTERDAY,           // From here to before TARGET are the regressors of the pointwise fit.
    YESTERDAYS_WEEKDAY,  // The mean of earlier days of yesterday's weekday.
    SAME_WEEKDAY,        // The mean of the days of the next day's weekday.
    ALIKE,               // The mean of the days that are like the next.
    ALIKE_LATELY,        // A fading mean of those.
    LAST_ALIKE,          // The last of those.
    DETAIL,              // What smoothing adds to the mean.
    PEAK,                // Each slot's greatest value of late.
    FADING_EVENING,      // Yesterday's last value, fading through the day.
    EVENING,             // The same all day.
    LAST_SURPRISE,       // The surprise in the last slot, all day.
    LATE_SURPRISE,       // Its mean over the last sixth of the day.
    MEAN_SURPRISE,       // Its mean over the whole day.
    TARGET,              // The next day itself, where it is known.
    MEAN,
    REGRESSOR_CURVES,
};
enum {
    POINTWISE_COUNT = TARGET - YESTERDAY,
    POINTWISE_SUMS = POINTWISE_COUNT * (POINTWISE_COUNT + 3) / 2,  // The upper half of X'X, beside X'y.
    DAY_KNOTS = 9,  // These times of day have pointwise coefficients of their own. The rest are interpolated.
    CALENDAR_COLUMNS = SPECIAL + 2,  // The operator has one for each kind of day, and an intercept.
};
// The entries of `totals`: the pairs of days, and weighted sums of squares of their targets and surprises.
enum { PAIRS, TARGET_SQUARES, SURPRISE_SQUARES, TOTALS };

// ---- regressors.c

// Sets all of `regressors` but TARGET, and `variance` to that of the window's days about their mean.
Status find_regressors(const History *history, const Window *window, int next_kind, int slots,
                       const double smoother[slots][slots], double regressors[REGRESSOR_CURVES][slots],
                       double *variance);

// ---- ridge.c

// The operator's nested bases. The first `fine` columns are yesterday's coefficients in the finest, which
// `nesting` rotates so that each basis needs only the leading `sizes[basis]` of them.
typedef struct {
    int columns, fine, count;
    const double *nesting;
    const int32_t *sizes;
} Bases;

// Sets `coefficients` for the basis and ridge with the least generalised cross-validation error on the
// window, and `chosen` to their indices. `gram` is the upper half of X'X, and `cross` is X'Y.
Status fit_operator(const Bases *bases, int slots, const double gram[], const double cross[][slots],
                    const double totals[TOTALS], int ridge_count, const double ridges[ridge_count],
                    double coefficients[][slots], int32_t chosen[2]);

void fit_pointwise(const double sums[DAY_KNOTS][POINTWISE_SUMS], double pairs,
                   double coefficients[DAY_KNOTS][POINTWISE_COUNT]);
