// Puts the earlier days and their errors on one scale, and has the features made from them.
#include "features.h"

#define PROXY_SIZE 0.7  // An error is about this share of the change from a day that is alike.
enum { SEASON_DAYS = 90, SPECIAL_KIND = 7 };

// Each fading mean's fall in weight from one day to the day before, and the days that it counts.
static const struct { double rate; int tag; } FADING[FADING_MEANS] = {
    [FADE_DAYS] = {0.6, TAG_ANY},
    [FADE_FORTNIGHT] = {0.85, TAG_ANY},
    [FADE_MONTH] = {0.93, TAG_ANY},
    [FADE_SEASON] = {0.99, TAG_ANY},
    [FADE_SAME] = {0.98, TAG_SAME},
    [FADE_ALIKE] = {0.98, TAG_ALIKE},
    [FADE_ALIKE_LATELY] = {0.85, TAG_ALIKE},
    [FADE_UNLIKE] = {0.98, TAG_UNLIKE},
};
static const float LOOKBACK_HOURS[LOOKBACKS] = {0.01f, 1, 3, 10};

int day_at_row(const ScaledHistory *past, int64_t row) {
    int day = 0;
    for (int left = past->days; left > 1; left -= left / 2)
        day += past->rows[day + left / 2] <= row ? left / 2 : 0;
    return past->rows[day] == row ? day : -1;
}

// Gives each day all its tags but TAG_NEAREST. A kind is a weekday, or SPECIAL_KIND.
static void tag_days(ScaledHistory *past, int weekday, const bool rests[SPECIAL_KIND + 1], int special_stride,
                     const bool *special, const bool *typed) {
    int target_kind = past->target.is_special ? SPECIAL_KIND : weekday;
    bool any_typed = false, any_same = false;
    for (int day = 0; typed && day < past->days; day++) any_typed |= typed[past->rows[day]];
    for (int day = 0; day < past->days; day++) {
        int64_t row = past->rows[day];
        int kind = special[row * special_stride] ? SPECIAL_KIND
                                                 : ((row - past->target.row) % 7 + 7 + weekday) % 7;
        bool same = any_typed ? typed[row] : kind == target_kind;
        any_same |= same;
        past->tags[day] = TAG_ANY | same * TAG_SAME | (kind == SPECIAL_KIND) * TAG_SPECIAL
                          | rests[kind] * TAG_REST
                          | (rests[kind] == past->target.is_rest ? TAG_ALIKE : TAG_UNLIKE);
    }
    for (int day = 0; !any_same && day < past->days; day++)
        if (past->tags[day] & TAG_ALIKE) past->tags[day] |= TAG_SAME;
}

// Returns the latest day of the week before this one that works or rests as it does, or else the day before.
static int day_like(const ScaledHistory *past, int day) {
    for (int earlier = day - 1; earlier >= MAX(day - 8, 0); earlier--)
        if (!((past->tags[earlier] ^ past->tags[day]) & TAG_REST)) return earlier;
    return day - 1;
}

static double mean_of(int count, const double values[count]) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += values[i];
    return sum / count;
}

// Lists the days that have an error. `errors` comes with a row or NULL for each day, and is left with the
// rows alone. While they are few, the latest days without one are given a proxy error.
static void list_errors(ScaledHistory *past, size_t stride, const double *curves, const double **errors,
                        double proxies[PROXY_DAYS][past->target.ahead]) {
    const TargetDay *target = &past->target;
    for (int day = past->days - 1, proxy = past->known_days; day > 0 && proxy < PROXY_DAYS; day--) {
        if (errors[day]) continue;
        const double *own = curves + past->rows[day] * stride + target->first_slot;
        const double *like = curves + past->rows[day_like(past, day)] * stride + target->first_slot;
        for (int slot = 0; slot < target->ahead; slot++)
            proxies[proxy][slot] = PROXY_SIZE * (own[slot] - like[slot]);
        errors[day] = proxies[proxy++];
    }
    if (past->days == 1 && !errors[0]) {  // A single day has only its own spread to go by.
        double mean = mean_of(target->slots, target->forecast), squares = 0;
        for (int slot = 0; slot < target->slots; slot++) squares += pow(target->forecast[slot] - mean, 2);
        for (int slot = 0; slot < target->ahead; slot++) proxies[0][slot] = sqrt(squares / target->slots) / 3;
        errors[0] = proxies[0];
    }
    for (int day = 0; day < past->days; day++)
        if (errors[day]) errors[past->error_days] = errors[day], past->error_day[past->error_days++] = day;
}

// Returns the mean size of a recent day's errors, by a rule that a few wild days cannot move.
static double error_unit(int days, int slots, const double *errors[days], double peaks[days]) {
    int season = MIN(days, SEASON_DAYS), month = MIN(days, MONTH_DAYS);
    double daily[SEASON_DAYS];
    for (int day = 0; day < days; day++) {
        double sum = 0, peak = 0;
        #pragma omp simd reduction(+ : sum) reduction(max : peak)
        for (int slot = 0; slot < slots; slot++) {
            sum += fabs(errors[day][slot]);
            peak = MAX(peak, fabs(errors[day][slot]));
        }
        peaks[day] = peak;
        if (day >= days - season) daily[day - (days - season)] = sum / slots;
    }
    double median = at_rank(month, daily + season - month, month / 2);
    double cap = 6 * at_rank(season, daily, 3 * (season - 1) / 4), capped = 0;
    for (int day = 0; day < season; day++) capped += MIN(daily[day], cap);
    // In a series that is mostly idle, the peaks must stay within the network's reach.
    double rare = at_rank(days, peaks, MAX(days - 4 - days / 45, 0)) / 40;
    double unit = MAX((median + capped / season) / 2, rare);
    return unit ? unit : mean_of(season, daily);
}

static void scale_curves(ScaledHistory *past, size_t stride, const double *curves) {
    int slots = past->target.slots, first = past->target.first_slot, month = MIN(past->days, MONTH_DAYS);
    const double *forecast = past->target.forecast;
    double level = mean_of(slots - first, forecast + first);
    for (int slot = 0; slot < slots; slot++) {
        past->forecast[slot] = CLIP((forecast[slot] - level) / past->unit, -1e6, 1e6);
        past->month_mean[slot] = 0;
    }
    float least = INFINITY, greatest = -INFINITY;
    for (int day = 0; day < past->days; day++) {
        const double *curve = curves + past->rows[day] * stride;
        float *restrict scaled = past->curves + (size_t)day * slots;
        for (int slot = 0; slot < slots; slot++) scaled[slot] = in_units(past, curve[slot] - forecast[slot]);
        #pragma omp simd reduction(min : least) reduction(max : greatest)
        for (int slot = first; slot < slots; slot++) {
            least = MIN(least, scaled[slot] + past->forecast[slot]);
            greatest = MAX(greatest, scaled[slot] + past->forecast[slot]);
        }
        if (day >= past->days - month)
            for (int slot = 0; slot < slots; slot++) past->month_mean[slot] += scaled[slot] / month;
    }
    past->least = least, past->greatest = greatest;
}

// Writes how far each slot is from the one before. The first slot has the second's step.
static void step_sizes(int slots, const float values[slots], float steps[restrict slots]) {
    for (int slot = 1; slot < slots; slot++) steps[slot] = fabsf(values[slot] - values[slot - 1]);
    steps[0] = slots > 1 ? steps[1] : 0;
}

static void scale_errors(ScaledHistory *past, const double **errors) {
    size_t ahead = past->target.ahead;
    past->rough_days = MIN(past->error_days, ROUGHNESS_DAYS);
    for (int index = 0; index < past->error_days; index++) {
        float *restrict scaled = past->errors + index * ahead, *restrict sizes = past->sizes + index * ahead;
        float above = -INFINITY, below = -INFINITY;
        for (size_t slot = 0; slot < ahead; slot++) scaled[slot] = in_units(past, errors[index][slot]);
        #pragma omp simd reduction(max : above, below)
        for (size_t slot = 0; slot < ahead; slot++) {
            sizes[slot] = fabsf(scaled[slot]);
            above = MAX(above, scaled[slot]);
            below = MAX(below, -scaled[slot]);
        }
        past->above[index] = above, past->below[index] = below;
        int rough = index - (past->error_days - past->rough_days);
        if (rough >= 0) step_sizes(ahead, scaled, past->roughness + rough * ahead);
    }
}

static void weigh_errors(ScaledHistory *past) {
    for (int mean = 0; mean < FADING_MEANS; mean++) {
        float *weights = past->weights + (size_t)mean * past->error_days;
        double weight = 1, total = 1e-9;
        for (int index = past->error_days - 1; index >= 0; index--) {
            weights[index] = past->tags[past->error_day[index]] & FADING[mean].tag ? weight : 0;
            total += weights[index];
            weight = MAX(weight * FADING[mean].rate, 1e-12);  // Subnormal numbers would be slow.
        }
        for (int index = 0; index < past->error_days; index++) weights[index] /= (float)total;
    }
}

static void find_lags(ScaledHistory *past, int days_since_last_year) {
    const int days_back[LAGS] = {7, 14, 364, days_since_last_year};
    for (int lag = 0; lag < LAGS; lag++) {
        past->lag_day[lag] = day_at_row(past, (int64_t)past->target.row - days_back[lag]);
        past->lag_error[lag] = -1;
        for (int index = 0; index < past->error_days; index++)
            if (past->error_day[index] == past->lag_day[lag]) past->lag_error[lag] = index;
    }
}

// Tags the eighth of the errors' days, and at least five, whose forecast and morning were nearest.
static Status tag_nearest(ScaledHistory *past) {
    int count = past->error_days, first = past->target.first_slot, wanted = MIN(MAX(5, count / 8), count);
    SCRATCH(double, distances, [2][count]);
    for (int index = 0; index < count; index++) {
        const float *curve = curve_at(past, past->error_day[index]), *errors = errors_at(past, index);
        float sum = first ? dotf(first, curve - first, curve - first) : 0;
        #pragma omp simd reduction(+ : sum)
        for (int slot = 0; slot < past->target.ahead; slot++)
            sum += (curve[slot] - errors[slot]) * (curve[slot] - errors[slot]);
        distances[0][index] = distances[1][index] = sum;
    }
    past->nearest_distance = at_rank(count, distances[1], wanted / 2);
    double farthest = at_rank(count, distances[1], wanted - 1);
    int ties = wanted;  // Of days that are equally far, the oldest are taken.
    for (int index = 0; index < count; index++) ties -= distances[0][index] < farthest;
    for (int index = 0; index < count; index++)
        if (distances[0][index] < farthest || (distances[0][index] == farthest && ties-- > 0))
            past->tags[past->error_day[index]] |= TAG_NEAREST;
    return DONE;
}

// `usual` holds whole days' errors, of which the last is given the morning's.
static Status measure_lead_in(ScaledHistory *past, int days, int slots, const float usual[days][slots],
                              const double *morning) {
    int first = past->target.first_slot;
    SCRATCH(float, measures, [LEAD_IN_MEASURES][slots]);
    SCRATCH(float, weights, [slots]);
    CLEAR(measures);
    for (int day = 0; day < days; day++) {
        step_sizes(slots, usual[day], measures[LEAD_IN_ROUGHNESS]);
        for (int slot = 0; slot < slots; slot++) {
            measures[LEAD_IN_USUAL_SIZE][slot] += fabsf(usual[day][slot]) / days;
            measures[LEAD_IN_USUAL_ROUGHNESS][slot] += measures[LEAD_IN_ROUGHNESS][slot] / days;
        }
    }
    for (int slot = 0; slot < slots; slot++) {
        // In a morning's slots the forecast holds the values seen, so their curve about it is zero.
        float curve = slot < first ? 0 : curve_at(past, past->days - 1)[slot - first];
        measures[LEAD_IN_ERROR][slot] = slot < first ? in_units(past, morning[slot]) : usual[days - 1][slot];
        measures[LEAD_IN_SIZE][slot] = fabsf(measures[LEAD_IN_ERROR][slot]);
        measures[LEAD_IN_DEPARTURE][slot] = curve - past->month_mean[slot];
        measures[LEAD_IN_VALUE][slot] = curve + past->forecast[slot];
    }
    step_sizes(slots, measures[LEAD_IN_ERROR], measures[LEAD_IN_ROUGHNESS]);
    for (int lookback = 0; lookback < LOOKBACKS; lookback++) {
        float fall = past->target.slot_hours / LOOKBACK_HOURS[lookback], total = 0;
        for (int slot = 0; slot < slots; slot++) {
            int slots_ago = first - 1 - slot + (slot < first ? 0 : slots);
            weights[slot] = fast_expf(-MIN(slots_ago * fall, 30.0f));
        }
        for (int slot = 0; slot < slots; slot++) total += weights[slot];
        for (int measure = 0; measure < LEAD_IN_MEASURES; measure++)
            past->lead_in[measure][lookback] = dotf(slots, measures[measure], weights) / total;
    }
    return DONE;
}

// An update's usual errors are `earlier`, those of whole days' own forecasts, rather than the track's own.
static Status find_lead_in(ScaledHistory *past, const double *morning, int days, const double *earlier) {
    int slots = past->target.slots, month = MIN(days ? days : past->error_days, MONTH_DAYS);
    if (!days)
        return measure_lead_in(past, month, slots, (void *)errors_at(past, past->error_days - month), NULL);
    SCRATCH(float, usual, [month][slots]);
    for (int day = 0; day < month; day++)
        for (int slot = 0; slot < slots; slot++)
            usual[day][slot] = in_units(past, earlier[(size_t)(days - month + day) * slots + slot]);
    return measure_lead_in(past, month, slots, usual, morning);
}

// Writes a day's features, its latest errors in units, and that unit, which is 0 if the series has never
// varied by more than `resolution`. Returns how many errors there are, or 0 if the arguments make no sense.
//
// `rows` are the window's usable days, and `known_rows` those with a known error. `typed` marks the days that
// share a day type with the target. `rests` says which weekdays, and whether special days, are rest days.
// Only an update has a `morning` of errors, the `earlier` errors of whole days, and a `shift`.
EXPORT Status describe(int history_days, int slots, int days, int known_days, int first, int earlier_days,
                       int count,
                       STRIDED(const double, curves, history_days, slots),
                       STRIDED(const bool, special, history_days), OPTIONAL const bool typed[history_days],
                       const int64_t rows[days], const bool rests[SPECIAL_KIND + 1], int last_observed,
                       const double morning[first], const double earlier[earlier_days][slots],
                       OPTIONAL const double shift[slots - first], const int64_t known_rows[known_days],
                       const double known_errors[known_days][slots - first], const double forecast[slots],
                       const double limits[2], double resolution, double slot_hours, int horizon, int weekday,
                       int days_since_last_year, bool is_special, bool is_part_of_day, bool is_informed,
                       bool is_default, const bool holidays[HOLIDAY_FLAGS],
                       const bool last_holidays[HOLIDAY_FLAGS],
                       STRIDED(OPTIONAL const double, earlier_covariates, history_days, count, slots),
                       const double covariates[count][slots], const double slopes[count],
                       const double departures[count][slots],
                       OPTIONAL const double candidates[CANDIDATES][slots],
                       OPTIONAL const double records[2][CANDIDATES], int record_days,
                       float slot_features[SLOT_FEATURES][slots - first], float day_features[DAY_FEATURES],
                       float latest_errors[PROXY_DAYS][slots - first], double unit[1]) {
    int ahead = slots - first;
    if (!days || !ahead || (first && !earlier_days) || weekday < 0 || weekday > 6) return 0;
    if (count && !(earlier_covariates && candidates && records)) return 0;
    for (int day = 0; day < days; day++)
        if (rows[day] < 0 || rows[day] >= history_days) return 0;

    SCRATCH(uint8_t, tags, [days]);
    SCRATCH(int, error_day, [days]);
    SCRATCH(float, by_slot, [2][slots]);
    SCRATCH(float, by_error, [2 + FADING_MEANS][days]);
    SCRATCH(float, scaled_curves, [days][slots]);
    SCRATCH(float, scaled_errors, [2 * days + ROUGHNESS_DAYS][ahead]);
    ScaledHistory past = {
        .target = {
            .slots = slots, .first_slot = first, .ahead = ahead, .slot_hours = slot_hours,
            .lower_limit = limits[0], .upper_limit = limits[1], .forecast = forecast, .shift = shift,
            .row = history_days - 1 + horizon, .horizon = horizon,
            .is_rest = rests[is_special ? SPECIAL_KIND : weekday], .next_is_rest = rests[(weekday + 1) % 7],
            .is_special = is_special, .is_part_of_day = is_part_of_day, .is_informed = is_informed,
            .is_default = is_default, .holidays = holidays, .last_holidays = last_holidays,
            .outlook = {
                .count = count, .record_days = record_days, .stride = earlier_covariates_stride,
                .earlier = (const double *)earlier_covariates, .covariates = (const double *)covariates,
                .departures = (const double *)departures, .slopes = slopes,
                .candidates = (const double *)candidates, .records = (const double *)records,
            },
        },
        .days = days, .rows = rows, .tags = tags, .last_observed = last_observed, .curves = scaled_curves[0],
        .forecast = by_slot[0], .month_mean = by_slot[1], .error_day = error_day, .errors = scaled_errors[0],
        .sizes = scaled_errors[days], .roughness = scaled_errors[2 * days], .above = by_error[0],
        .below = by_error[1], .weights = by_error[2],
    };
    tag_days(&past, weekday, rests, special_stride, (const bool *)special, typed);

    SCRATCH(const double *, errors, [days]);
    SCRATCH(double, proxies, [PROXY_DAYS][ahead]);
    SCRATCH(double, peaks, [days]);
    for (int day = 0; day < days; day++) {
        bool is_known = past.known_days < known_days && known_rows[past.known_days] == rows[day];
        errors[day] = is_known ? known_errors[past.known_days++] : NULL;
    }
    if (past.known_days < known_days) return 0;
    list_errors(&past, curves_stride, curves[0], errors, proxies);
    past.unit = error_unit(past.error_days, ahead, errors, peaks);
    unit[0] = past.unit > resolution ? past.unit : 0;
    past.unit = MAX(past.unit, resolution);

    scale_curves(&past, curves_stride, curves[0]);
    scale_errors(&past, errors);
    weigh_errors(&past);
    find_lags(&past, days_since_last_year);
    TRY(tag_nearest(&past));
    TRY(find_lead_in(&past, morning, earlier_days, (const double *)earlier));

    TRY(describe_slots(&past, slot_features));
    TRY(describe_whole_day(&past, day_features));
    int latest = MIN(past.error_days, PROXY_DAYS);
    memcpy(latest_errors, errors_at(&past, past.error_days - latest), sizeof(float[latest][ahead]));
    return latest;
}
