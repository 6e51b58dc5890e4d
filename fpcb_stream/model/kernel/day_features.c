// The network's features of the day as a whole. features.h names them.
#include "features.h"

enum { DAILY_SHARES = DAY_ERROR_BELOW_Q20 - DAY_ERROR_ABOVE_Q20 };
static const double SHARES[DAILY_SHARES] = {0.2, 0.5, 0.8, 0.9, 0.97};

static float sum_of(size_t count, const float values[count]) {
    float sum = 0;
    #pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) sum += values[i];
    return sum;
}

static void add_lead_in(const ScaledHistory *past, float features[DAY_FEATURES]) {
    const float (*lately)[LOOKBACKS] = past->lead_in;
    for (int back = 0; back < LOOKBACKS; back++) {
        float size = lately[LEAD_IN_SIZE][back], roughness = lately[LEAD_IN_ROUGHNESS][back];
        features[DAY_ERROR_NOW + back] = lately[LEAD_IN_ERROR][back];
        features[DAY_DEPARTURE_NOW + back] = lately[LEAD_IN_DEPARTURE][back];
        features[DAY_SIZE_NOW + back] = size;
        features[DAY_ROUGHNESS_NOW + back] = roughness;
        features[DAY_SIZE_SURPRISE_NOW + back]
            = 2 * logf((size + 0.05f) / (lately[LEAD_IN_USUAL_SIZE][back] + 0.05f));
        features[DAY_ROUGH_SURPRISE_NOW + back]
            = 2 * logf((roughness + 0.05f) / (lately[LEAD_IN_USUAL_ROUGHNESS][back] + 0.05f));
        if (back) features[DAY_TREND_1H + back - 1] = lately[LEAD_IN_VALUE][0] - lately[LEAD_IN_VALUE][back];
    }
}

// Adds how far earlier days' errors, and the last month's curves, went to each side.
static Status add_extremes(const ScaledHistory *past, float features[DAY_FEATURES]) {
    int count = past->error_days, month = MIN(past->days, MONTH_DAYS);
    SCRATCH(double, reaches, [2][MAX(count, month)]);
    for (int index = 0; index < count; index++)
        reaches[0][index] = past->above[index], reaches[1][index] = past->below[index];
    // Each search leaves the greater values after its rank, so the next starts there.
    for (int share = 0, from = 0; share < DAILY_SHARES; share++) {
        int rank = SHARES[share] * count;
        features[DAY_ERROR_ABOVE_Q20 + share] = at_rank(count - from, reaches[0] + from, rank - from);
        features[DAY_ERROR_BELOW_Q20 + share] = at_rank(count - from, reaches[1] + from, rank - from);
        from = rank;
    }
    for (int back = 0; back < month; back++) {
        const float *curve = curve_at(past, past->days - 1 - back);
        float above = -INFINITY, below = -INFINITY;
        #pragma omp simd reduction(max : above, below)
        for (int slot = 0; slot < past->target.ahead; slot++)
            above = MAX(above, curve[slot]), below = MAX(below, -curve[slot]);
        reaches[0][back] = above, reaches[1][back] = below;
    }
    features[DAY_CURVE_ABOVE_Q50] = at_rank(month, reaches[0], month / 2);
    features[DAY_CURVE_ABOVE_Q100] = at_rank(month, reaches[0], month - 1);
    features[DAY_CURVE_BELOW_Q50] = at_rank(month, reaches[1], month / 2);
    features[DAY_CURVE_BELOW_Q100] = at_rank(month, reaches[1], month - 1);
    return DONE;
}

// Adds the mean sizes of whole days' errors, and how much and how slowly those vary.
static Status add_daily_sizes(const ScaledHistory *past, float features[DAY_FEATURES]) {
    int count = past->error_days;
    size_t ahead = past->target.ahead;
    SCRATCH(float, sizes, [count]);
    for (int index = 0; index < count; index++)
        sizes[index] = sum_of(ahead, past->sizes + index * ahead) / ahead;
    for (int mean = 0; mean < FADING_MEANS; mean++)
        features[DAY_SIZE_DAYS + mean] = dotf(count, past->weights + (size_t)mean * count, sizes);
    for (int back = 0; back < 3; back++) features[DAY_SIZE_LAST - back] = sizes[MAX(count - 1 - back, 0)];
    for (int lag = 0; lag < LAGS; lag++)
        features[DAY_SIZE_WEEK_AGO + lag] = past->lag_error[lag] < 0 ? 0 : sizes[past->lag_error[lag]];

    SCRATCH(float, logs, [count]);
    for (int index = 0; index < count; index++) logs[index] = fast_logf(sizes[index] + 0.05f);
    float mean = sum_of(count, logs) / count;
    for (int index = 0; index < count; index++) logs[index] -= mean;
    float squares = dotf(count, logs, logs), products = count > 1 ? dotf(count - 1, logs, logs + 1) : 0;
    features[DAY_SIZE_PERSISTENCE] = 2 * products / (squares + 1);
    features[DAY_SIZE_SPREAD] = 2 * sqrtf(squares / count);
    return DONE;
}

// Adds how far the latest errors keep their sign and their level through a day.
static void add_error_shape(const ScaledHistory *past, float features[DAY_FEATURES]) {
    size_t ahead = past->target.ahead, first = past->error_days - past->rough_days;
    double size = 0, bias = 0, roughness = 0;
    for (int day = 0; day < past->rough_days; day++) {
        size += sum_of(ahead, past->sizes + (first + day) * ahead);
        bias += fabsf(sum_of(ahead, errors_at(past, first + day)));
        roughness += sum_of(ahead, past->roughness + day * ahead);
    }
    features[DAY_SIGN_PERSISTENCE] = 2 * bias / (size + 1e-6) - 1;
    features[DAY_ROUGHNESS_TO_SIZE] = log((roughness + 1e-3) / (size + 1e-2)) + 1;
}

// Returns how far back gaps have pushed the last few usable days.
static float gaps_in(const ScaledHistory *past, int days) {
    int count = MIN(days, past->days), history_days = past->target.row - past->target.horizon + 1;
    return logf((float)(history_days - past->rows[past->days - count]) / count);
}

// Adds the series' age, its grid and its gaps, and the kind of forecast.
static void add_setting(const ScaledHistory *past, float features[DAY_FEATURES]) {
    const TargetDay *target = &past->target;
    features[DAY_USABLE_DAYS] = logf(past->days) / 2 - 2;
    features[DAY_KNOWN_ERRORS] = logf(1 + past->known_days) / 2 - 2;
    features[DAY_YOUTH] = 7.0f / MAX(past->days, 3);
    features[DAY_SLOTS_AHEAD] = logf(MIN(target->ahead, 288) / 24.0f);
    features[DAY_SLOT_HOURS] = log(MAX(target->slot_hours, 1 / 12.0));
    features[DAY_LEAD] = logf(MIN(target->row - past->rows[past->days - 1], 14));
    int last_error = past->error_day[past->error_days - 1];
    features[DAY_LAST_ERROR_LEAD] = logf(MIN(target->row - past->rows[last_error], 14));
    features[DAY_HORIZON] = logf(MIN(target->horizon, 14));
    features[DAY_SHARE_SEEN] = (float)target->first_slot / target->slots;
    features[DAY_IS_UPDATE] = target->first_slot > 0;
    features[DAY_IS_PART_OF_DAY] = target->is_part_of_day;
    features[DAY_IS_INFORMED] = target->is_informed;
    features[DAY_IS_OTHER_PREDICTOR] = !target->is_default;
    features[DAY_HAS_WEEK_AGO] = past->lag_error[LAG_WEEK] >= 0;
    features[DAY_HAS_52_WEEKS_AGO] = past->lag_error[LAG_52_WEEKS] >= 0;
    features[DAY_HAS_YEAR_AGO] = past->lag_error[LAG_YEAR] >= 0;
    features[DAY_NOVELTY] = log1p(sqrt(past->nearest_distance / target->slots));
    features[DAY_GAPS_IN_3] = gaps_in(past, 3);
    features[DAY_GAPS_IN_10] = gaps_in(past, 10);
    features[DAY_GAPS_IN_28] = gaps_in(past, MONTH_DAYS);
    features[DAY_LAST_MISSING_SLOTS] = 3 * (1 - (float)past->last_observed / target->slots);
}

static void add_calendar(const ScaledHistory *past, float features[DAY_FEATURES]) {
    const TargetDay *target = &past->target;
    int last = past->tags[past->days - 1], any = 0;
    for (int day = 0; day < past->days; day++) any |= past->tags[day];
    features[DAY_IS_REST] = target->is_rest;
    features[DAY_LAST_WAS_REST] = (last & TAG_REST) != 0;
    features[DAY_NEXT_IS_REST] = target->next_is_rest;
    features[DAY_IS_SPECIAL] = target->is_special;
    features[DAY_LAST_WAS_SPECIAL] = (last & TAG_SPECIAL) != 0;
    features[DAY_ANY_SPECIAL] = (any & TAG_SPECIAL) != 0;
    for (int flag = 0; flag < HOLIDAY_FLAGS; flag++) features[DAY_IS_EVE + flag] = target->holidays[flag];
    features[DAY_LAST_WAS_FEAST] = target->last_holidays[DAY_IS_FEAST - DAY_IS_EVE];
    features[DAY_LAST_WAS_NEAR_FEAST] = target->last_holidays[DAY_IS_NEAR_FEAST - DAY_IS_EVE];
    features[DAY_LAST_WAS_EASTER] = target->last_holidays[DAY_IS_EASTER - DAY_IS_EVE];
}

static void add_records(const ScaledHistory *past, float features[DAY_FEATURES]) {
    const Outlook *outlook = &past->target.outlook;
    features[DAY_HAS_COVARIATES] = outlook->count > 0;
    features[DAY_RECORD_DAYS] = logf(1 + MAX(outlook->record_days, 0)) / 3;
    // The records differ by a few per cent where it matters which is best.
    for (int each = 0; each < 2 * CANDIDATES; each++)
        features[DAY_PLAIN_RECORD + each] = outlook->count ? asinh(20 * outlook->records[each]) / 2 : 0;
}

Status describe_whole_day(const ScaledHistory *past, float features[DAY_FEATURES]) {
    add_lead_in(past, features);
    TRY(add_extremes(past, features));
    TRY(add_daily_sizes(past, features));
    add_error_shape(past, features);
    add_setting(past, features);
    add_calendar(past, features);
    add_records(past, features);
    for (int feature = 0; feature < DAY_USABLE_DAYS; feature++)
        features[feature] = asinhf(features[feature] / 2);
    return DONE;
}
