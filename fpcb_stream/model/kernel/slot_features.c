// The network's features of each slot that is still to come. features.h names them.
#include "features.h"

#define LARGEST_FEATURE 300.0f
#define NO_LIMIT 60.0f  // The room that stands for no limit, in units.
enum { CORRECTION_DAYS = 56, CORRECTIONS = 3, EVERY_DAY = INT32_MAX, MOST_SHARES = 7 };

// The latest curves, or errors, of the days with a tag. If no day has it, any day will do.
typedef struct {
    enum { OF_CURVES, OF_ERRORS } source;
    int tag, most_days;
} Sample;

// Each line makes the features from `first` to `last`, which are a sample's quantiles at these shares.
static const struct { int first, last; Sample sample; double shares[MOST_SHARES]; } QUANTILES[] = {
    {SLOT_MONTH_Q0, SLOT_MONTH_Q100, {OF_CURVES, TAG_ANY, MONTH_DAYS}, {0, 0.1, 0.25, 0.5, 0.75, 0.9, 1}},
    {SLOT_WEEK_Q0, SLOT_WEEK_Q100, {OF_CURVES, TAG_ANY, 7}, {0, 0.5, 1}},
    {SLOT_SAME_Q0, SLOT_SAME_Q100, {OF_CURVES, TAG_SAME, 6}, {0, 0.5, 1}},
    {SLOT_ALIKE_Q0, SLOT_ALIKE_Q100, {OF_CURVES, TAG_ALIKE, 20}, {0, 0.15, 0.5, 0.85, 1}},
    {SLOT_NEAREST_Q0, SLOT_NEAREST_Q100, {OF_CURVES, TAG_NEAREST, EVERY_DAY}, {0, 0.5, 1}},
    {SLOT_WINDOW_Q1, SLOT_WINDOW_Q99, {OF_CURVES, TAG_ANY, EVERY_DAY}, {0.01, 0.07, 0.93, 0.99}},
    {SLOT_ERRORS_Q1_5, SLOT_ERRORS_Q98_5, {OF_ERRORS, TAG_ANY, EVERY_DAY}, {0.015, 0.07, 0.93, 0.985}},
    {SLOT_MONTH_ERRORS_Q0, SLOT_MONTH_ERRORS_Q100, {OF_ERRORS, TAG_ANY, MONTH_DAYS}, {0, 0.1, 0.9, 1}},
    {SLOT_NEAREST_ERRORS_Q0, SLOT_NEAREST_ERRORS_Q100, {OF_ERRORS, TAG_NEAREST, EVERY_DAY},
     {0, 0.15, 0.85, 1}},
};

// Each line makes a feature that is a sample's mean.
static const struct { int feature; Sample sample; } MEANS[] = {
    {SLOT_LAST_ALIKE, {OF_CURVES, TAG_ALIKE, 1}},
    {SLOT_MEAN_UNLIKE, {OF_CURVES, TAG_UNLIKE, 8}},
    {SLOT_MEAN_SPECIAL, {OF_CURVES, TAG_SPECIAL, 6}},
};

// Copies a sample's rows, newest first, and returns how many they are.
static int gather(const ScaledHistory *past, Sample sample, int slots, float rows[][slots]) {
    bool of_errors = sample.source == OF_ERRORS;
    int count = 0;
    for (int i = (of_errors ? past->error_days : past->days) - 1; i >= 0 && count < sample.most_days; i--)
        if (past->tags[of_errors ? past->error_day[i] : i] & sample.tag)
            memcpy(rows[count++], of_errors ? errors_at(past, i) : curve_at(past, i), sizeof rows[0]);
    return count ? count : gather(past, (Sample){sample.source, TAG_ANY, sample.most_days}, slots, rows);
}

static Status add_samples(const ScaledHistory *past, int slots, float features[][slots]) {
    SCRATCH(float, rows, [past->days][slots]);
    for (size_t line = 0; line < sizeof QUANTILES / sizeof *QUANTILES; line++) {
        int count = gather(past, QUANTILES[line].sample, slots, rows), first = QUANTILES[line].first;
        int ranks[MOST_SHARES], shares = QUANTILES[line].last + 1 - first, depth = 0;
        for (int share = 0; share < shares; share++) {
            ranks[share] = lrint(QUANTILES[line].shares[share] * (count - 1));
            depth = MAX(depth, MIN(ranks[share] + 1, count - ranks[share]));
        }
        sort_ends(count, slots, depth, rows);
        for (int share = 0; share < shares; share++)
            memcpy(features[first + share], rows[ranks[share]], sizeof rows[0]);
    }
    for (size_t line = 0; line < sizeof MEANS / sizeof *MEANS; line++) {
        int count = gather(past, MEANS[line].sample, slots, rows);
        for (int row = 0; row < count; row++)
            for (int slot = 0; slot < slots; slot++)
                features[MEANS[line].feature][slot] += rows[row][slot] / count;
    }
    return DONE;
}

// A day that is missing leaves its feature at zero.
static void add_single_days(const ScaledHistory *past, int slots, float features[][slots]) {
    size_t bytes = sizeof features[0];
    for (int back = 0; back < 3; back++)
        memcpy(features[SLOT_CURVE_LAST - back], curve_at(past, MAX(past->days - 1 - back, 0)), bytes);
    for (int back = 0; back < 2; back++)
        memcpy(features[SLOT_ERROR_LAST - back], errors_at(past, MAX(past->error_days - 1 - back, 0)), bytes);
    for (int lag = 0, error_feature = SLOT_ERROR_WEEK_AGO; lag < LAGS; lag++) {
        int day = past->lag_day[lag], index = past->lag_error[lag];
        if (day >= 0) memcpy(features[SLOT_CURVE_WEEK_AGO + lag], curve_at(past, day), bytes);
        if (lag == LAG_FORTNIGHT) continue;
        if (index >= 0) memcpy(features[error_feature], errors_at(past, index), bytes);
        error_feature++;
    }
}

// Adds a fading mean of `values`, which has a row for each of the latest `days` errors.
static void add_fading_mean(const ScaledHistory *past, int mean, int days, const float *values, float *sum) {
    const float *weights = past->weights + (size_t)(mean + 1) * past->error_days - days;
    add_productf(1, days, past->target.ahead, (void *)weights, (void *)values, (void *)sum);
}

static void add_fading_means(const ScaledHistory *past, int slots, float features[][slots]) {
    int days = past->error_days;
    add_productf(FADING_MEANS, days, slots, (void *)past->weights, (void *)past->sizes,
                 &features[SLOT_SIZE_DAYS]);
    add_fading_mean(past, FADE_FORTNIGHT, days, past->errors, features[SLOT_MEAN_ERROR_FORTNIGHT]);
    add_fading_mean(past, FADE_SEASON, days, past->errors, features[SLOT_MEAN_ERROR_SEASON]);
    add_fading_mean(past, FADE_SAME, days, past->errors, features[SLOT_MEAN_ERROR_SAME]);
    add_fading_mean(past, FADE_ALIKE, days, past->errors, features[SLOT_MEAN_ERROR_ALIKE]);
    add_fading_mean(past, FADE_DAYS, past->rough_days, past->roughness, features[SLOT_ROUGHNESS_DAYS]);
    add_fading_mean(past, FADE_SEASON, past->rough_days, past->roughness, features[SLOT_ROUGHNESS_SEASON]);
}

// Regresses the latest errors on how far their forecasts were from each of three curves, and applies the
// slopes to the target's own three. Those come from add_single_days.
static void add_corrections(const ScaledHistory *past, int slots, float features[][slots]) {
    const float *month_mean = past->month_mean + past->target.first_slot;
    double products[CORRECTIONS] = {0}, squares[CORRECTIONS] = {0};
    for (int index = MAX(past->error_days - CORRECTION_DAYS, 0); index < past->error_days; index++) {
        int day = past->error_day[index], week_before = day_at_row(past, past->rows[day] - 7);
        const float *curve = curve_at(past, day), *errors = errors_at(past, index);
        const float *towards[CORRECTIONS] = {
            curve_at(past, MAX(day - 1, 0)), week_before < 0 ? NULL : curve_at(past, week_before), month_mean,
        };
        for (int kind = 0; kind < CORRECTIONS; kind++) {
            if (!towards[kind]) continue;
            float product = 0, square = 0;
            #pragma omp simd reduction(+ : product, square)
            for (int slot = 0; slot < slots; slot++) {
                float pull = CLIP(towards[kind][slot] - (curve[slot] - errors[slot]), -20.0f, 20.0f);
                product += pull * CLIP(errors[slot], -6.0f, 6.0f);
                square += pull * pull;
            }
            products[kind] += product, squares[kind] += square;
        }
    }
    const float *own[CORRECTIONS] = {features[SLOT_CURVE_LAST], features[SLOT_CURVE_WEEK_AGO], month_mean};
    for (int kind = 0; kind < CORRECTIONS; kind++) {
        float slope = products[kind] / (squares[kind] + 10 * slots);
        for (int slot = 0; slot < slots; slot++)
            features[SLOT_CORRECTION_DAY_BEFORE + kind][slot] = slope * own[kind][slot];
    }
}

static inline float slope_at(int slots, const float curve[slots], int slot) {
    return (curve[MIN(slot + 1, slots - 1)] - curve[MAX(slot - 1, 0)]) / 2;
}

// Adds the forecast's own shape, and where it lies among the limits and the values seen.
static void add_forecast(const ScaledHistory *past, int slots, float features[][slots]) {
    const TargetDay *target = &past->target;
    const float *forecast = past->forecast + target->first_slot, *values = past->lead_in[LEAD_IN_VALUE];
    float error = past->lead_in[LEAD_IN_ERROR][LOOKBACKS - 1];
    float surplus = CLIP(error / (fabsf(values[LOOKBACKS - 1] - error - past->least) + 1), -1.0f, 1.0f);
    for (int slot = 0; slot < slots; slot++) {
        double own = target->forecast[target->first_slot + slot];
        float below = in_units(past, own - target->lower_limit);
        float above = in_units(past, target->upper_limit - own);
        features[SLOT_ROOM_TO_LOWER_LIMIT][slot] = MIN(fabsf(below), NO_LIMIT);
        features[SLOT_ROOM_TO_UPPER_LIMIT][slot] = MIN(fabsf(above), NO_LIMIT);
        features[SLOT_LEAST_VALUE][slot] = past->least - forecast[slot];
        features[SLOT_GREATEST_VALUE][slot] = past->greatest - forecast[slot];
        features[SLOT_LATEST_VALUE][slot] = values[0] - forecast[slot];
        features[SLOT_SURPLUS][slot] = surplus * (forecast[slot] - past->least);
        features[SLOT_FORECAST_LEVEL][slot] = forecast[slot];
        features[SLOT_FORECAST_SLOPE][slot] = slope_at(slots, forecast, slot) / target->slot_hours;
        features[SLOT_MORNING_SHIFT][slot] = target->shift ? in_units(past, target->shift[slot]) : 0;
    }
    for (int slot = 0; slot < slots; slot++)
        features[SLOT_FORECAST_BEND][slot]
            = slope_at(slots, features[SLOT_FORECAST_SLOPE], slot) * target->slot_hours;
}

static void add_outlook(const ScaledHistory *past, int slots, float features[][slots]) {
    const TargetDay *target = &past->target;
    const Outlook *outlook = &target->outlook;
    for (int slot = 0, at = target->first_slot; outlook->count && slot < slots; slot++, at++) {
        for (int each = 0; each < CANDIDATES; each++) {
            float gap = in_units(past, outlook->candidates[each * target->slots + at] - target->forecast[at]);
            features[SLOT_PLAIN + each][slot] = gap;
            if (each) features[SLOT_DISAGREEMENT][slot] += fabsf(gap) / (CANDIDATES - 1);
        }
        for (int each = 0; each < outlook->count; each++)
            features[SLOT_RESPONSE][slot] += in_units(past, outlook->departures[each * target->slots + at]);
    }
}

Status describe_slots(const ScaledHistory *past, float features[SLOT_FEATURES][past->target.ahead]) {
    int slots = past->target.ahead;
    memset(features, 0, sizeof(float[SLOT_FEATURES][slots]));
    TRY(add_samples(past, slots, features));
    add_single_days(past, slots, features);
    add_fading_means(past, slots, features);
    add_corrections(past, slots, features);
    add_forecast(past, slots, features);
    add_outlook(past, slots, features);
    TRY(add_analogues(past, slots, features));
    for (int feature = 0; feature < SLOT_FEATURES; feature++)
        for (int slot = 0; slot < slots; slot++)
            features[feature][slot] = CLIP(features[feature][slot], -LARGEST_FEATURE, LARGEST_FEATURE);
    return DONE;
}
