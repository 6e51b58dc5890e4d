// How the forecast fared at earlier moments that were like each slot's: those with a similar forecast and
// similar covariates. This tells the network that a clear noon is surer than a cloudy one, and that a
// turbine at half its power is less sure than one at rest.
#include "features.h"

#define LARGEST_ERROR 40.0f  // In units, so that no one fault rules the sums of cubes.
#define LIKENESS 0.25f  // Moments are alike within this share of the forecasts' spread, plus half a unit.
#define LEAST_LIKENESS 1e-4f
#define COVARIATE_EMPHASIS 2.0  // A covariate's distance counts this many times its usual effect.
enum { ANYTIME_MOMENTS = 1000 };  // So many of the latest are searched whatever their time of day.

enum {
    SUM_WEIGHT, SUM_ABOVE, SUM_BELOW, SUM_SQUARES_ABOVE, SUM_SQUARES_BELOW, SUM_CUBES_ABOVE, SUM_CUBES_BELOW,
    SUM_OFFSET, SUM_DISTANCE, ANALOGUE_SUMS
};

// The moments of one day, or the slots that are forecast, are a few rows: the errors, and then the keys that
// tell moments apart. Each row has a margin of zeros at both ends, so that whole vectors can be read from it.
enum { ROW_OF_ERRORS, ROW_OF_FORECASTS, ROW_OF_COVARIATES };

// Writes the rows of one error's day, in units, or with an index of -1 the target's own keys. Forecasts are
// taken about the target's mean, and covariates about its first value, which stands in for a missing one.
static void find_moments(const ScaledHistory *past, int index, int length, int margin,
                         float rows[restrict][length]) {
    const Outlook *outlook = &past->target.outlook;
    const double *covariates = outlook->covariates;
    int slots = past->target.ahead;
    float *forecasts = rows[ROW_OF_FORECASTS] + margin;
    memcpy(forecasts, past->forecast + past->target.first_slot, sizeof(float) * slots);
    if (index >= 0) {
        const float *curve = curve_at(past, past->error_day[index]), *errors = errors_at(past, index);
        for (int slot = 0; slot < slots; slot++) {
            forecasts[slot] += curve[slot] - errors[slot];
            rows[ROW_OF_ERRORS][margin + slot] = CLIP(errors[slot], -LARGEST_ERROR, LARGEST_ERROR);
        }
        if (outlook->count)
            covariates = outlook->earlier + past->rows[past->error_day[index]] * outlook->stride;
    }
    for (int covariate = 0; covariate < outlook->count; covariate++) {
        size_t start = (size_t)covariate * past->target.slots + past->target.first_slot;
        double origin = outlook->covariates[start], slope = COVARIATE_EMPHASIS * outlook->slopes[covariate];
        for (int slot = 0; slot < slots; slot++) {
            float key = in_units(past, (covariates[start + slot] - origin) * slope);
            rows[ROW_OF_COVARIATES + covariate][margin + slot] = isnan(key) ? 0 : key;
        }
    }
}

// Returns the distance within which moments are alike.
static float width_of_likeness(int days, int count, int length, int slots,
                               const float moments[days][count][length]) {
    double sum = 0, squares = 0, all = (double)days * slots;
    for (int day = 0; day < days; day++) {
        const float *forecasts = moments[day][ROW_OF_FORECASTS];
        float own = 0, own_squares = 0;
        #pragma omp simd reduction(+ : own, own_squares)
        for (int at = 0; at < length; at++)
            own += forecasts[at], own_squares += forecasts[at] * forecasts[at];
        sum += own, squares += own_squares;
    }
    return LIKENESS * sqrt(MAX(squares / all - pow(sum / all, 2), 0.0)) + 0.5;
}

// Returns the greater of each value and a floor. C has no such operator, but this loop is vectorised.
static inline Floats at_least(float floor, Floats values) {
    #pragma omp simd
    for (int lane = 0; lane < FLOAT_LANES; lane++) values[lane] = MAX(values[lane], floor);
    return values;
}

// Adds an earlier moment to the sums of each of a vector of slots. `offset` is its forecast less the slot's,
// `squares` the sum of squares of all its keys' differences, and `area` the square of the width of likeness.
static inline void add_moment(float recency, Floats error, Floats offset, Floats squares, float area,
                              Floats sums[ANALOGUE_SUMS]) {
    Floats likeness = at_least(LEAST_LIKENESS, area / (area + squares));
    Floats weight = (recency * likeness) * (likeness * likeness);
    Floats above = at_least(0, error), below = above - error;
    sums[SUM_WEIGHT] += weight;
    sums[SUM_OFFSET] += weight * offset;
    sums[SUM_DISTANCE] += weight * squares;
    for (int power = 0; power < 3; power++, weight *= above + below) {
        sums[SUM_ABOVE + 2 * power] += weight * above;
        sums[SUM_BELOW + 2 * power] += weight * below;
    }
}

// Turns the sums of the slots from the `first` on into six features of each, as features.h names them.
// A far error is a mean in which each counts by its square.
static void write_features(int slots, int first, const Floats sums[ANALOGUE_SUMS],
                           float features[restrict][slots]) {
    for (int lane = 0, slot = first; lane < FLOAT_LANES && slot < slots; lane++, slot++) {
        float weight = sums[SUM_WEIGHT][lane] + 1e-30f, least = 1e-3f * weight;
        features[0][slot] = sums[SUM_ABOVE][lane] / weight;
        features[1][slot] = sums[SUM_BELOW][lane] / weight;
        features[2][slot] = sums[SUM_CUBES_ABOVE][lane] / (sums[SUM_SQUARES_ABOVE][lane] + least);
        features[3][slot] = sums[SUM_CUBES_BELOW][lane] / (sums[SUM_SQUARES_BELOW][lane] + least);
        features[4][slot] = sums[SUM_OFFSET][lane] / weight;
        features[5][slot] = sqrtf(sums[SUM_DISTANCE][lane] / weight);
    }
}

// The vector that begins at this place of a row.
#define VECTOR_AT(row, at) (*(const Floats *)((row) + (at)))

Status add_analogues(const ScaledHistory *past, int slots, float features[][slots]) {
    int days = past->error_days, count = ROW_OF_COVARIATES + past->target.outlook.count;
    int hour = CLIP(1 / past->target.slot_hours, 1.0, (double)slots), length = slots + 2 * hour + FLOAT_LANES;
    SCRATCH(float, moments, [days + 1][count][length]);
    SCRATCH(float, inside, [length]);  // It is 1 at the slots, and 0 in the margins.
    CLEAR(moments);
    for (int at = 0; at < length; at++) inside[at] = hour <= at && at < hour + slots;
    for (int day = 0; day <= days; day++)
        find_moments(past, day < days ? day : -1, length, hour, moments[day]);
    float (*own)[length] = moments[days];
    float area = powf(width_of_likeness(days, count, length, slots, (void *)moments), 2);
    SCRATCH(float, recency, [days]);
    for (int day = 0; day < days; day++)
        recency[day] = MAX(past->weights[(size_t)FADE_SEASON * days + day], 1e-6f);

    for (int at = hour; at < hour + slots; at += FLOAT_LANES) {
        // The same time of day, and an hour to either side, on every day.
        Floats forecast = VECTOR_AT(own[ROW_OF_FORECASTS], at), sums[ANALOGUE_SUMS] = {0};
        for (int then = at - hour; then <= at + hour; then += hour) {
            Floats nearness = VECTOR_AT(inside, then) * (then == at ? 1.0f : 0.5f), part[ANALOGUE_SUMS] = {0};
            for (int day = 0; day < days; day++) {
                Floats offset = VECTOR_AT(moments[day][ROW_OF_FORECASTS], then) - forecast;
                Floats squares = offset * offset, error = VECTOR_AT(moments[day][ROW_OF_ERRORS], then);
                for (int row = ROW_OF_COVARIATES; row < count; row++) {
                    Floats gap = VECTOR_AT(moments[day][row], then) - VECTOR_AT(own[row], at);
                    squares += gap * gap;
                }
                add_moment(recency[day], error, offset, squares, area, part);
            }
            for (int sum = 0; sum < ANALOGUE_SUMS; sum++) sums[sum] += nearness * part[sum];
        }
        write_features(slots, at - hour, sums, features + SLOT_THEN_ERROR_ABOVE);

        // Every hour of the latest days, which is what a young series has to go by.
        Floats anytime[ANALOGUE_SUMS] = {0};
        for (int day = days - 1, left = ANYTIME_MOMENTS; day >= 0 && left > 0; day--)
            for (int then = hour + day % hour; then < hour + slots; then += hour, left--) {
                Floats offset = moments[day][ROW_OF_FORECASTS][then] - forecast;
                Floats squares = offset * offset, error = moments[day][ROW_OF_ERRORS][then] - (Floats){0};
                for (int row = ROW_OF_COVARIATES; row < count; row++) {
                    Floats gap = moments[day][row][then] - VECTOR_AT(own[row], at);
                    squares += gap * gap;
                }
                add_moment(recency[day], error, offset, squares, area, anytime);
            }
        write_features(slots, at - hour, anytime, features + SLOT_ANYTIME_ERROR_ABOVE);
    }
    return DONE;
}
