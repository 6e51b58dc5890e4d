// What the network is told of a day, and the scaled history that this is made from.
// Nothing depends on the series' own unit or offset. A change here needs new weights and a new MODEL_VERSION.
#pragma once

#include "statistics.h"

// ---- The features, in the network's order. Curves are about the forecast, and all is in units of error.
// A name that ends in Q and a number is the quantile at that percentage, over the days.

enum SlotFeature {
    // Corrections that would have helped lately, towards each of these curves.
    SLOT_CORRECTION_DAY_BEFORE, SLOT_CORRECTION_WEEK_BEFORE, SLOT_CORRECTION_MONTH,
    SLOT_MEAN_ERROR_FORTNIGHT, SLOT_MEAN_ERROR_SEASON, SLOT_MEAN_ERROR_SAME, SLOT_MEAN_ERROR_ALIKE,
    SLOT_CURVE_THIRD_LAST, SLOT_CURVE_SECOND_LAST, SLOT_CURVE_LAST,
    SLOT_CURVE_WEEK_AGO, SLOT_CURVE_FORTNIGHT_AGO, SLOT_CURVE_52_WEEKS_AGO, SLOT_CURVE_YEAR_AGO,
    SLOT_MONTH_Q0, SLOT_MONTH_Q10, SLOT_MONTH_Q25, SLOT_MONTH_Q50, SLOT_MONTH_Q75, SLOT_MONTH_Q90,
    SLOT_MONTH_Q100,
    SLOT_WEEK_Q0, SLOT_WEEK_Q50, SLOT_WEEK_Q100,
    SLOT_SAME_Q0, SLOT_SAME_Q50, SLOT_SAME_Q100,
    SLOT_ALIKE_Q0, SLOT_ALIKE_Q15, SLOT_ALIKE_Q50, SLOT_ALIKE_Q85, SLOT_ALIKE_Q100,
    SLOT_NEAREST_Q0, SLOT_NEAREST_Q50, SLOT_NEAREST_Q100,
    SLOT_WINDOW_Q1, SLOT_WINDOW_Q7, SLOT_WINDOW_Q93, SLOT_WINDOW_Q99,
    SLOT_ERROR_SECOND_LAST, SLOT_ERROR_LAST,
    SLOT_ERROR_WEEK_AGO, SLOT_ERROR_52_WEEKS_AGO, SLOT_ERROR_YEAR_AGO,
    // The errors' mean size, by each of the fading means.
    SLOT_SIZE_DAYS, SLOT_SIZE_FORTNIGHT, SLOT_SIZE_MONTH, SLOT_SIZE_SEASON,
    SLOT_SIZE_SAME, SLOT_SIZE_ALIKE, SLOT_SIZE_ALIKE_LATELY, SLOT_SIZE_UNLIKE,
    SLOT_ROUGHNESS_DAYS, SLOT_ROUGHNESS_SEASON,
    SLOT_ERRORS_Q1_5, SLOT_ERRORS_Q7, SLOT_ERRORS_Q93, SLOT_ERRORS_Q98_5,
    SLOT_MONTH_ERRORS_Q0, SLOT_MONTH_ERRORS_Q10, SLOT_MONTH_ERRORS_Q90, SLOT_MONTH_ERRORS_Q100,
    SLOT_NEAREST_ERRORS_Q0, SLOT_NEAREST_ERRORS_Q15, SLOT_NEAREST_ERRORS_Q85, SLOT_NEAREST_ERRORS_Q100,
    SLOT_ROOM_TO_LOWER_LIMIT, SLOT_ROOM_TO_UPPER_LIMIT,
    SLOT_LAST_ALIKE, SLOT_MEAN_UNLIKE, SLOT_MEAN_SPECIAL,
    SLOT_LEAST_VALUE, SLOT_GREATEST_VALUE, SLOT_LATEST_VALUE,
    SLOT_SURPLUS,  // What the forecast would gain if it were passed by the same share as in the last hours.
    SLOT_FORECAST_LEVEL, SLOT_FORECAST_SLOPE, SLOT_FORECAST_BEND, SLOT_MORNING_SHIFT,
    // The analogues at this time of day, and at any: their errors, their forecasts, and how unlike they are.
    SLOT_THEN_ERROR_ABOVE, SLOT_THEN_ERROR_BELOW, SLOT_THEN_FAR_ABOVE, SLOT_THEN_FAR_BELOW,
    SLOT_THEN_FORECAST, SLOT_THEN_DISTANCE,
    SLOT_ANYTIME_ERROR_ABOVE, SLOT_ANYTIME_ERROR_BELOW, SLOT_ANYTIME_FAR_ABOVE, SLOT_ANYTIME_FAR_BELOW,
    SLOT_ANYTIME_FORECAST, SLOT_ANYTIME_DISTANCE,
    // The candidates that were blended, and how far the response is from usual. Zero without covariates.
    SLOT_PLAIN, SLOT_INFORMED, SLOT_REGRESSED, SLOT_REGRESSED_INFORMED, SLOT_RESPONSE, SLOT_DISAGREEMENT,
    SLOT_FEATURES
};

enum DayFeature {
    // The lead-in, by the last slot alone and by means that fade over 1, 3 and 10 hours.
    DAY_ERROR_NOW, DAY_ERROR_1H, DAY_ERROR_3H, DAY_ERROR_10H,
    DAY_DEPARTURE_NOW, DAY_DEPARTURE_1H, DAY_DEPARTURE_3H, DAY_DEPARTURE_10H,
    DAY_SIZE_NOW, DAY_SIZE_1H, DAY_SIZE_3H, DAY_SIZE_10H,
    DAY_ROUGHNESS_NOW, DAY_ROUGHNESS_1H, DAY_ROUGHNESS_3H, DAY_ROUGHNESS_10H,
    DAY_SIZE_SURPRISE_NOW, DAY_SIZE_SURPRISE_1H, DAY_SIZE_SURPRISE_3H, DAY_SIZE_SURPRISE_10H,
    DAY_ROUGH_SURPRISE_NOW, DAY_ROUGH_SURPRISE_1H, DAY_ROUGH_SURPRISE_3H, DAY_ROUGH_SURPRISE_10H,
    DAY_TREND_1H, DAY_TREND_3H, DAY_TREND_10H,
    // How far earlier days' errors, and the last month's curves, went above and below the forecast.
    DAY_ERROR_ABOVE_Q20, DAY_ERROR_ABOVE_Q50, DAY_ERROR_ABOVE_Q80, DAY_ERROR_ABOVE_Q90, DAY_ERROR_ABOVE_Q97,
    DAY_ERROR_BELOW_Q20, DAY_ERROR_BELOW_Q50, DAY_ERROR_BELOW_Q80, DAY_ERROR_BELOW_Q90, DAY_ERROR_BELOW_Q97,
    DAY_CURVE_ABOVE_Q50, DAY_CURVE_ABOVE_Q100, DAY_CURVE_BELOW_Q50, DAY_CURVE_BELOW_Q100,
    // The mean size of a whole day's errors, by each of the fading means and on single days.
    DAY_SIZE_DAYS, DAY_SIZE_FORTNIGHT, DAY_SIZE_MONTH, DAY_SIZE_SEASON,
    DAY_SIZE_SAME, DAY_SIZE_ALIKE, DAY_SIZE_ALIKE_LATELY, DAY_SIZE_UNLIKE,
    DAY_SIZE_THIRD_LAST, DAY_SIZE_SECOND_LAST, DAY_SIZE_LAST,
    DAY_SIZE_WEEK_AGO, DAY_SIZE_FORTNIGHT_AGO, DAY_SIZE_52_WEEKS_AGO, DAY_SIZE_YEAR_AGO,
    // Those above are compressed by asinh, and those from here on have no unit.
    DAY_USABLE_DAYS, DAY_KNOWN_ERRORS, DAY_YOUTH, DAY_SLOTS_AHEAD, DAY_SLOT_HOURS, DAY_LEAD, DAY_HORIZON,
    DAY_SHARE_SEEN, DAY_IS_UPDATE, DAY_IS_PART_OF_DAY, DAY_IS_INFORMED, DAY_IS_OTHER_PREDICTOR,
    DAY_IS_REST, DAY_LAST_WAS_REST, DAY_NEXT_IS_REST, DAY_IS_SPECIAL, DAY_LAST_WAS_SPECIAL, DAY_ANY_SPECIAL,
    DAY_HAS_WEEK_AGO, DAY_HAS_52_WEEKS_AGO, DAY_HAS_YEAR_AGO,
    DAY_IS_EVE, DAY_IS_FEAST, DAY_IS_NEAR_FEAST, DAY_IS_EASTER, DAY_IS_MAY_DAY,
    DAY_LAST_WAS_FEAST, DAY_LAST_WAS_NEAR_FEAST, DAY_LAST_WAS_EASTER,
    DAY_SIZE_PERSISTENCE, DAY_SIZE_SPREAD, DAY_SIGN_PERSISTENCE, DAY_ROUGHNESS_TO_SIZE, DAY_NOVELTY,
    DAY_GAPS_IN_3, DAY_GAPS_IN_10, DAY_GAPS_IN_28, DAY_LAST_MISSING_SLOTS,
    DAY_LAST_ERROR_LEAD, DAY_HAS_COVARIATES, DAY_RECORD_DAYS,
    // Each candidate's errors beside the blend's, in the long run and lately.
    DAY_PLAIN_RECORD, DAY_INFORMED_RECORD, DAY_REGRESSED_RECORD, DAY_REGRESSED_INFORMED_RECORD,
    DAY_PLAIN_LATELY, DAY_INFORMED_LATELY, DAY_REGRESSED_LATELY, DAY_REGRESSED_INFORMED_LATELY,
    DAY_FEATURES
};

// ---- The scaled history

enum {
    MONTH_DAYS = 28,
    PROXY_DAYS = 14,  // With fewer errors than this, changes from day to day make up the number.
    ROUGHNESS_DAYS = 60,
    HOLIDAY_FLAGS = DAY_IS_MAY_DAY - DAY_IS_EVE + 1,
};

// A day's tags, which say how it stands to the day that is forecast.
enum {
    TAG_ANY = 1,
    TAG_SAME = 2,  // It has that day's day type, or failing any such day its weekday, or else is alike.
    TAG_ALIKE = 4,  // It works or rests as that day does.
    TAG_UNLIKE = 8,
    TAG_SPECIAL = 16,
    TAG_REST = 32,
    TAG_NEAREST = 64,  // Its forecast and its morning are among the eighth that were closest to that day's.
};

enum { LAG_WEEK, LAG_FORTNIGHT, LAG_52_WEEKS, LAG_YEAR, LAGS };

// Means of past errors in which older days count for less.
enum {
    FADE_DAYS, FADE_FORTNIGHT, FADE_MONTH, FADE_SEASON, FADE_SAME, FADE_ALIKE, FADE_ALIKE_LATELY, FADE_UNLIKE,
    FADING_MEANS
};

// The lead-in is the last hours that were seen: the end of the last usable day, and then any morning.
enum {
    LEAD_IN_ERROR, LEAD_IN_DEPARTURE, LEAD_IN_SIZE, LEAD_IN_ROUGHNESS,
    LEAD_IN_USUAL_SIZE, LEAD_IN_USUAL_ROUGHNESS, LEAD_IN_VALUE, LEAD_IN_MEASURES
};
enum { LOOKBACKS = 4 };

// What the covariates say of the day that is forecast. If it has none, this is all zero.
enum { CANDIDATES = SLOT_RESPONSE - SLOT_PLAIN };
typedef struct {
    int count, record_days;
    size_t stride;  // From one of the history's days to the next in `earlier`.
    const double *earlier;  // [history days][count][slots]
    const double *covariates, *departures;  // [count][slots]
    const double *slopes;  // [count]
    const double *candidates;  // [CANDIDATES][slots]
    const double *records;  // [2][CANDIDATES]
} Outlook;

// What is known of the day that is forecast. Values are on the model's scale.
typedef struct {
    int slots, first_slot, ahead;  // The slots ahead are those from the first on.
    double slot_hours, lower_limit, upper_limit;
    const double *forecast;  // [slots]; in an update, it begins with the values seen.
    const double *shift;  // [ahead]: how far an update has moved the forecast, or NULL if this is none.
    int row, horizon;  // The row that it will have in the history, and how far past the last that is.
    bool is_rest, next_is_rest, is_special, is_part_of_day, is_informed, is_default;
    const bool *holidays, *last_holidays;  // [HOLIDAY_FLAGS]: its own, and the last usable day's.
    Outlook outlook;
} TargetDay;

// The window's usable days and their errors, oldest first, about the forecast and in units of a recent error.
// There is at least one of each.
typedef struct {
    TargetDay target;
    double unit;  // On the model's scale.
    float *forecast;  // [slots], less its mean over the slots ahead.

    int days;
    const int64_t *rows;  // [days], into the history.
    uint8_t *tags;  // [days]
    float *curves;  // [days][slots]
    float *month_mean;  // [slots]
    float least, greatest;  // Of all values in the slots ahead, measured as `forecast` is.
    int last_observed;  // How many of the last day's slots were measured.

    int error_days, known_days;  // With and without the proxy errors.
    int *error_day;  // [error_days]: which of the days each is of.
    float *errors, *sizes;  // [error_days][ahead]; the sizes are the absolute values.
    float *above, *below;  // [error_days]: the greatest of each day's errors, and of their negatives.
    float *weights;  // [FADING_MEANS][error_days]
    int rough_days;
    float *roughness;  // [rough_days][ahead]: how far each of the latest errors is from the slot before.
    double nearest_distance;  // The median, over the days with TAG_NEAREST, of the sum of squares.

    int lag_day[LAGS], lag_error[LAGS];  // Indices of the days and of the errors, or -1 where there is none.
    float lead_in[LEAD_IN_MEASURES][LOOKBACKS];
} ScaledHistory;

// The slots ahead of one day's curve, and of one day's errors.
static inline const float *curve_at(const ScaledHistory *past, int day) {
    return past->curves + (size_t)day * past->target.slots + past->target.first_slot;
}

static inline const float *errors_at(const ScaledHistory *past, int index) {
    return past->errors + (size_t)index * past->target.ahead;
}

// Puts a value in the history's unit. The bound keeps single precision from overflowing.
static inline float in_units(const ScaledHistory *past, double value) {
    return CLIP((float)(value * (1 / past->unit)), -1e4f, 1e4f);
}

// Returns which of the days has this row of the history, or -1.
int day_at_row(const ScaledHistory *past, int64_t row);

Status add_analogues(const ScaledHistory *past, int slots, float features[][slots]);
Status describe_slots(const ScaledHistory *past, float features[SLOT_FEATURES][past->target.ahead]);
Status describe_whole_day(const ScaledHistory *past, float features[DAY_FEATURES]);
