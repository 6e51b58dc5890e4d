// ARH-RKHS's day: adding pairs of days to its running sums, and forecasting from them.
#include "arh.h"

#define RANGE_MARGIN 0.02  // How far a forecast may pass the recent values, as a share of their range.
#define OPERATOR_SHARE 0.6  // Of a grown series' forecast. The pointwise fit has the rest.
#define GROWN_PAIRS 20.0    // The operator's share rises over these pairs, as it starts from no prior.
#define SETTLED_DAYS 14.0   // A pair with fewer days behind it counts for less.
#define OWN_SHARE 0.3       // How much a day's own departure adds to the size that its pair is divided by.
enum {
    FEWEST_DAYS = 14,  // A forecast takes this many from before a long gap.
    MOST_STEPS = 8,    // By then a forecast has forgotten where it began.
};

// What depends on the settings alone. Each of the operator's columns but the calendar's is the dot product
// of a row of `projections` with the regressor that `sources` names.
#define DESIGN_PARAMETERS                                                                                 \
    int columns, const double projections[columns - CALENDAR_COLUMNS][slots],                             \
        const uint8_t sources[columns - CALENDAR_COLUMNS], const double smoother[slots][slots],           \
        const double knot_shares[DAY_KNOTS][slots]

static void find_columns(int slots, int columns, const double projections[][slots], const uint8_t sources[],
                         const double regressors[][slots], int next_kind, double variance,
                         double row[columns]) {
    int projected = columns - CALENDAR_COLUMNS;
    for (int i = 0; i < projected; i++) row[i] = dot(slots, projections[i], regressors[sources[i] % TARGET]);
    for (int kind = 0; kind <= SPECIAL; kind++) row[projected + kind] = (kind == next_kind) * sqrt(variance);
    row[columns - 1] = sqrt(variance);
}

// Sets the days from which this row is learned. Returns 0 if it or its yesterday is not fit to learn from.
static Status window_before(const History *history, const Outline outlines[], int row, Window *window) {
    if (row < 2 || !history->usable[row] || !history->usable[row - 1]) return false;
    if (is_stuck_day(history, outlines, row)) return false;
    window->count = usable_rows(history, row - RECENT_DAYS, row, window->rows);
    TRY(clean_window(history, outlines, history->kinds[row] == SPECIAL, window));
    return window->count >= 2 && window->rows[window->count - 1] == row - 1;
}

// Dividing by its own size bounds every pair's terms, so a wild day neither rules the fit nor leaves rounding
// error behind when it is dropped. A pair whose size is only rounding error has no weight.
static double weigh_pair(int slots, const double regressors[][slots], double variance, int days_behind) {
    double size = variance + OWN_SHARE / slots * dot(slots, regressors[TARGET], regressors[TARGET]);
    double least = 1e-24 * dot(slots, regressors[MEAN], regressors[MEAN]) + 1e-280;
    return size > least ? MIN(days_behind / SETTLED_DAYS, 1) / size : 0;
}

static void add_to_operator(int columns, int slots, const double row[columns], const double target[slots],
                            double weight, double *restrict gram, double cross[restrict columns][slots]) {
    for (int i = 0; i < columns; gram += columns - i++) {
        double weighted = weight * row[i];
        for (int j = 0; j < columns - i; j++) gram[j] += weighted * row[i + j];
        for (int slot = 0; slot < slots; slot++) cross[i][slot] += weighted * target[slot];
    }
}

static void add_to_slots(int slots, const double regressors[][slots], double weight,
                         double sums[restrict POINTWISE_SUMS][slots]) {
    for (int i = YESTERDAY; i < TARGET; i++)
        for (int j = i; j <= TARGET; j++, sums++)
            for (int slot = 0; slot < slots; slot++)
                (*sums)[slot] += weight * regressors[i][slot] * regressors[j][slot];
}

// Adds each row whose sign is 1, with the days before it, to the sums, and takes out each whose sign is -1.
EXPORT Status add_pairs(HISTORY_PARAMETERS, DESIGN_PARAMETERS, const int8_t signs[days],
                        double gram[columns * (columns + 1) / 2], double cross[columns][slots],
                        double pointwise[DAY_KNOTS][POINTWISE_SUMS], double totals[TOTALS]) {
    SCRATCH(Outline, outlines, [days]);
    SCRATCH(double, recent, [RECENT_DAYS * slots]);
    SCRATCH(double, regressors, [REGRESSOR_CURVES][slots]);
    SCRATCH(double, by_slot, [POINTWISE_SUMS][slots]);
    SCRATCH(double, values, [columns]);
    CLEAR(by_slot);
    Window window = {.curves = recent};
    for (int row = 0, outlined = 0; row < days; row++) {
        if (!signs[row]) continue;
        outline_days(HISTORY, MAX(outlined, row - RECENT_DAYS), row + 1, outlines);
        outlined = row + 1;
        Status is_pair = window_before(HISTORY, outlines, row, &window);
        TRY(is_pair);
        if (!is_pair) continue;
        double variance, *target = regressors[TARGET];
        TRY(find_regressors(HISTORY, &window, kinds[row], slots, smoother, regressors, &variance));
        for (int slot = 0; slot < slots; slot++) target[slot] = curves[row][slot] - regressors[MEAN][slot];
        double weight = signs[row] * weigh_pair(slots, regressors, variance, window.count);
        if (!weight) continue;
        find_columns(slots, columns, projections, sources, regressors, kinds[row], variance, values);
        add_to_operator(columns, slots, values, target, weight, gram, cross);
        add_to_slots(slots, regressors, weight, by_slot);
        totals[PAIRS] += signs[row];
        totals[TARGET_SQUARES] += weight * dot(slots, target, target);
        totals[SURPRISE_SQUARES] += weight * dot(slots, regressors[SURPRISE], regressors[SURPRISE]) / slots;
    }
    SCRATCH(double, turned, [slots][POINTWISE_SUMS]);
    for (int slot = 0; slot < slots; slot++)
        for (int i = 0; i < POINTWISE_SUMS; i++) turned[slot][i] = by_slot[i][slot];
    add_product(DAY_KNOTS, slots, POINTWISE_SUMS, knot_shares, turned, pointwise);
    return DONE;
}

// Sets the days from which the next are forecast. They reach across a long gap, and skip long holidays.
static Status latest_window(const History *history, bool for_special_day, Window *window) {
    int days = history->days;
    SCRATCH(bool, skipped, [days]);
    SCRATCH(Outline, outlines, [days]);
    CLEAR(skipped);
    if (!for_special_day) TRY(mark_long_holidays(history, skipped));
    int latest[RECENT_DAYS], count = 0;
    for (int row = days - 1; row >= 0 && (row >= days - RECENT_DAYS || count < FEWEST_DAYS); row--)
        if (history->usable[row] && !skipped[row]) latest[count++] = row;
    for (window->count = 0; window->count < count; window->count++) {
        int row = window->rows[window->count] = latest[count - 1 - window->count];
        outline_days(history, row, row + 1, outlines);
    }
    return clean_window(history, outlines, for_special_day, window);
}

static void append_day(Window *window, int slots, const double curve[slots], int kind) {
    double (*curves)[slots] = (void *)window->curves;
    if (window->count == RECENT_DAYS) {
        window->count--;
        memmove(curves, curves + 1, window->count * sizeof curves[0]);
        memmove(window->kinds, window->kinds + 1, window->count * sizeof window->kinds[0]);
    }
    memcpy(curves[window->count], curve, sizeof curves[0]);
    window->kinds[window->count++] = kind;
}

// A linear forecast can count one fall twice, as for a Sunday in a shutdown, and so pass a building's base
// load. So it is kept near the window's values, with as much more room as their range grew in the last week.
static void keep_near_window(const Window *window, int slots, double forecast[slots]) {
    if (window->count < 2 * WEEK) return;
    // Before that week, and in it.
    double least[2] = {INFINITY, INFINITY}, greatest[2] = {-INFINITY, -INFINITY};
    for (int day = 0; day < window->count; day++) {
        int part = day >= window->count - WEEK;
        const double *curve = window->curves + (size_t)day * slots;
        double low = least[part], high = greatest[part];
        #pragma omp simd reduction(min : low) reduction(max : high)
        for (int slot = 0; slot < slots; slot++) low = MIN(low, curve[slot]), high = MAX(high, curve[slot]);
        least[part] = low, greatest[part] = high;
    }
    double low = MIN(least[0], 2 * least[1] - least[0]);
    double high = MAX(greatest[0], 2 * greatest[1] - greatest[0]), margin = RANGE_MARGIN * (high - low);
    for (int slot = 0; slot < slots; slot++)
        forecast[slot] = CLIP(forecast[slot], low - margin, high + margin);
}

// Forecasts the last of the days that follow the history, feeding the forecasts of those between back in.
// `chosen` is set to the indices of the basis and the ridge. Returns 0 if there is nothing to forecast from.
EXPORT Status forecast_arh(HISTORY_PARAMETERS, DESIGN_PARAMETERS, int horizon, int fine, int basis_count,
                           int ridge_count, const int64_t next_kinds[horizon],
                           const double nesting[fine][fine], const int32_t sizes[basis_count],
                           const double ridges[ridge_count],
                           const double gram[columns * (columns + 1) / 2], const double cross[columns][slots],
                           const double pointwise[DAY_KNOTS][POINTWISE_SUMS], const double totals[TOTALS],
                           double forecast[slots], int32_t chosen[2]) {
    if (!horizon || fine > columns) return false;
    SCRATCH(double, recent, [RECENT_DAYS * slots]);
    SCRATCH(double, regressors, [REGRESSOR_CURVES][slots]);
    SCRATCH(double, operator, [columns][slots]);
    SCRATCH(double, by_slot, [POINTWISE_COUNT][slots]);
    SCRATCH(double, values, [1][columns]);
    Window window = {.curves = recent};
    TRY(latest_window(HISTORY, next_kinds[horizon - 1] == SPECIAL, &window));
    if (!window.count) return false;

    Bases bases = {columns, fine, basis_count, nesting[0], sizes};
    TRY(fit_operator(&bases, slots, gram, cross, totals, ridge_count, ridges, operator, chosen));
    double at_knots[DAY_KNOTS][POINTWISE_COUNT], share = OPERATOR_SHARE * MIN(totals[PAIRS] / GROWN_PAIRS, 1);
    fit_pointwise(pointwise, totals[PAIRS], at_knots);
    CLEAR(by_slot);
    add_transposed_product(POINTWISE_COUNT, DAY_KNOTS, slots, POINTWISE_COUNT, at_knots, slots, knot_shares,
                           slots, by_slot);

    int stop = days + horizon;
    for (int row = MAX(window.rows[window.count - 1] + 1, stop - MOST_STEPS); row < stop; row++) {
        int kind = row < days ? kinds[row] : next_kinds[row - days];
        double variance;
        TRY(find_regressors(HISTORY, &window, kind, slots, smoother, regressors, &variance));
        find_columns(slots, columns, projections, sources, regressors, kind, variance, values[0]);
        memset(forecast, 0, slots * sizeof *forecast);
        add_product(1, columns, slots, values, operator, (void *)forecast);
        for (int slot = 0; slot < slots; slot++) {
            double detailed = 0;
            for (int i = 0; i < POINTWISE_COUNT; i++)
                detailed += by_slot[i][slot] * regressors[YESTERDAY + i][slot];
            forecast[slot] = regressors[MEAN][slot] + share * forecast[slot] + (1 - share) * detailed;
        }
        keep_near_window(&window, slots, forecast);
        append_day(&window, slots, forecast, kind);
    }
    return true;
}
