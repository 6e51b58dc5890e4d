// How the forecast fared at earlier moments that were like each slot's: those with a similar forecast and
// similar covariates. This tells the network that a clear noon is surer than a cloudy one, and that a
// turbine at half its power is less sure than one at rest.
#include "features.h"

#define LARGEST_ERROR 40.0f  // In units, so that no one fault rules the sums of cubes.
#define LIKENESS 0.25f  // Moments are alike within this share of the forecasts' spread, plus half a unit.
#define COVARIATE_EMPHASIS 2.0  // A covariate's distance counts this many times its usual effect.
enum { ANYTIME_MOMENTS = 1000 };  // So many of the latest are searched whatever their time of day.

enum {
    SUM_WEIGHT, SUM_ABOVE, SUM_BELOW, SUM_SQUARES_ABOVE, SUM_SQUARES_BELOW, SUM_CUBES_ABOVE, SUM_CUBES_BELOW,
    SUM_OFFSET, SUM_DISTANCE, ANALOGUE_SUMS
};

// Adds one earlier moment to a slot's sums. `offset` is its forecast less the slot's, and `distance` the sum
// of squares of that and of the covariates' differences, over the square of the width of likeness.
static inline void add_moment(int slots, int slot, float weight, float error, float offset, float distance,
                              float sums[restrict ANALOGUE_SUMS][slots]) {
    float likeness = 1 / (1 + MIN(distance, 1e4f));
    // Two clips would say this more plainly, but gcc then vectorises no loop in which the error is fixed.
    float size = MIN(LARGEST_ERROR, fabsf(error)), above = (size + copysignf(size, error)) / 2;
    float below = size - above;
    weight *= likeness * likeness * likeness;
    sums[SUM_WEIGHT][slot] += weight;
    sums[SUM_ABOVE][slot] += weight * above;
    sums[SUM_BELOW][slot] += weight * below;
    sums[SUM_SQUARES_ABOVE][slot] += weight * above * above;
    sums[SUM_SQUARES_BELOW][slot] += weight * below * below;
    sums[SUM_CUBES_ABOVE][slot] += weight * above * above * above;
    sums[SUM_CUBES_BELOW][slot] += weight * below * below * below;
    sums[SUM_OFFSET][slot] += weight * offset;
    sums[SUM_DISTANCE][slot] += weight * distance;
}

// Writes what one error's moments are told apart by, less the target's mean, in units: first the forecast,
// and then each covariate. With an index of -1 it is the target's own. A missing covariate is taken as zero.
static void find_keys(const ScaledHistory *past, int index, int slots, float keys[restrict][slots]) {
    const Outlook *outlook = &past->target.outlook;
    memcpy(keys[0], past->forecast + past->target.first_slot, sizeof keys[0]);
    const double *covariates = outlook->covariates;
    if (index >= 0) {
        const float *curve = curve_at(past, past->error_day[index]), *errors = errors_at(past, index);
        for (int slot = 0; slot < slots; slot++) keys[0][slot] += curve[slot] - errors[slot];
        if (outlook->count) covariates = outlook->earlier + past->rows[past->error_day[index]] * outlook->stride;
    }
    for (int covariate = 0; covariate < outlook->count; covariate++) {
        size_t start = (size_t)covariate * past->target.slots + past->target.first_slot;
        double origin = outlook->covariates[start], slope = COVARIATE_EMPHASIS * outlook->slopes[covariate];
        for (int slot = 0; slot < slots; slot++) {
            float key = in_units(past, (covariates[start + slot] - origin) * slope);
            keys[1 + covariate][slot] = isnan(key) ? 0 : key;
        }
    }
}

static float spread_of_forecasts(int days, int count, int slots, const float keys[days][count][slots]) {
    double sum = 0, squares = 0, moments = (double)days * slots;
    for (int day = 0; day < days; day++) {
        float own = 0;
        #pragma omp simd reduction(+ : own)
        for (int slot = 0; slot < slots; slot++) own += keys[day][0][slot];
        sum += own, squares += dotf(slots, keys[day][0], keys[day][0]);
    }
    return sqrt(MAX(squares / moments - pow(sum / moments, 2), 0.0));
}

// Turns the sums into the ANALOGUE_FEATURES. A far error is a mean in which each counts by its square.
static void write_features(int slots, float width, const float sums[ANALOGUE_SUMS][slots],
                           float features[restrict][slots]) {
    for (int slot = 0; slot < slots; slot++) {
        float weight = sums[SUM_WEIGHT][slot] + 1e-30f, least = 1e-3f * weight;
        features[0][slot] = sums[SUM_ABOVE][slot] / weight;
        features[1][slot] = sums[SUM_BELOW][slot] / weight;
        features[2][slot] = sums[SUM_CUBES_ABOVE][slot] / (sums[SUM_SQUARES_ABOVE][slot] + least);
        features[3][slot] = sums[SUM_CUBES_BELOW][slot] / (sums[SUM_SQUARES_BELOW][slot] + least);
        features[4][slot] = sums[SUM_OFFSET][slot] / weight;
        features[5][slot] = width * sqrtf(sums[SUM_DISTANCE][slot] / weight);
    }
}

Status add_analogues(const ScaledHistory *past, int slots, float features[][slots]) {
    int days = past->error_days, count = 1 + past->target.outlook.count;
    SCRATCH(float, keys, [days + 1][count][slots]);
    SCRATCH(float, distances, [slots]);
    SCRATCH(float, sums, [ANALOGUE_SUMS][slots]);
    float (*own)[slots] = keys[days];
    for (int index = 0; index <= days; index++) find_keys(past, index < days ? index : -1, slots, keys[index]);
    float width = LIKENESS * spread_of_forecasts(days, count, slots, (void *)keys) + 0.5f;
    float closeness = 1 / (width * width);
    const float *weights = past->weights + (size_t)FADE_SEASON * days;

    // The same time of day, and an hour to either side, on every day.
    int hour = MAX(1, (int)(1 / past->target.slot_hours));
    CLEAR(sums);
    for (int day = 0; day < days; day++)
        for (int step = -hour; step <= hour; step += hour) {
            int first = MAX(0, -step), stop = MIN(slots, slots - step);
            const float *errors = errors_at(past, day);
            float weight = MAX(weights[day], 1e-6f) * (step ? 0.5f : 1);
            memset(distances, 0, sizeof(float) * slots);
            for (int key = 0; key < count; key++)
                for (int slot = first; slot < stop; slot++) {
                    float gap = keys[day][key][slot + step] - own[key][slot];
                    distances[slot] += gap * gap;
                }
            #pragma omp simd
            for (int slot = first; slot < stop; slot++)
                add_moment(slots, slot, weight, errors[slot + step], keys[day][0][slot + step] - own[0][slot],
                           closeness * distances[slot], sums);
        }
    write_features(slots, width, (void *)sums, features + SLOT_THEN_ERROR_ABOVE);

    // Every hour of the latest days, which is what a young series has to go by.
    CLEAR(sums);
    for (int day = days - 1, left = ANYTIME_MOMENTS; day >= 0 && left > 0; day--)
        for (int then = day % MIN(hour, slots); then < slots; then += hour, left--) {
            float weight = MAX(weights[day], 1e-6f), error = errors_at(past, day)[then], level = keys[day][0][then];
            memset(distances, 0, sizeof(float) * slots);
            for (int key = 0; key < count; key++)
                for (int slot = 0; slot < slots; slot++) {
                    float gap = keys[day][key][then] - own[key][slot];
                    distances[slot] += gap * gap;
                }
            #pragma omp simd
            for (int slot = 0; slot < slots; slot++)
                add_moment(slots, slot, weight, error, level - own[0][slot], closeness * distances[slot], sums);
        }
    write_features(slots, width, (void *)sums, features + SLOT_ANYTIME_ERROR_ABOVE);
    return DONE;
}
