// The columns on which a forecast's error is regressed: how the covariates, and the series itself, stand to
// their recent means. covariates/regression.py scales the inputs and fits the coefficients.
#include "kernel.h"

// A covariate's terms: itself; its means over the last hours, the hours around and the whole day; and by how
// much it, and its short mean, pass each of two values.
enum {
    TERM_VALUE, TERM_LAST_HOURS, TERM_LAST_DAY, TERM_AROUND, TERM_WHOLE_DAY,
    TERM_PAST_Q25, TERM_PAST_Q75, TERM_HOURS_PAST_Q50, TERM_HOURS_PAST_Q92, COVARIATE_TERMS
};
enum { TERM_BENDS = COVARIATE_TERMS - TERM_PAST_Q25, INERTIAS = 2, LAG_COLUMNS = 6, SCALED_TERMS = 3 };
// Each pair of covariates has one more column, for their product. The series' own follow, and of those the
// ones that come from the informed forecast are last.
enum {
    COLUMNS_OF_COVARIATE = COVARIATE_TERMS + SCALED_TERMS + 1 + LAG_COLUMNS,
    INFORMED_COLUMNS = 5,
    OWN_COLUMNS = LAG_COLUMNS + 2 + INFORMED_COLUMNS,
};
// The series is scaled to a least value of 0 and a mean of about 1. Past these, a forecast is high or low.
#define HIGH_SCORE 1.3f
#define LOW_SCORE 0.65f

static const float INERTIA_HOURS[INERTIAS] = {4, 24}, AROUND_HOURS = 2, EVENING_HOURS[2] = {4, 16};
// These terms also come multiplied by the forecast's level, as clouds take more at noon than at dawn.
static const int SCALED[SCALED_TERMS] = {TERM_VALUE, TERM_LAST_HOURS, TERM_PAST_Q75};
// The share of its weight that a day keeps in each mean from one day to the next.
enum { MEAN_OF_DAYS, MEAN_OF_WEEK, MEAN_OF_MONTH, RECENT_MEANS };
static const float KEPT[RECENT_MEANS] = {0.6f, 0.85f, 0.97f};

// Writes each covariate's fading means, which run on through midnight and start again after a missing day.
static void find_inertia(int days, int count, int slots, double slot_hours,
                         const float values[days][count][slots], float means[days][count][INERTIAS][slots]) {
    float shares[INERTIAS];
    for (int kind = 0; kind < INERTIAS; kind++) shares[kind] = 1 - exp(-slot_hours / INERTIA_HOURS[kind]);
    for (int covariate = 0; covariate < count; covariate++) {
        float mean[INERTIAS] = {NAN, NAN};
        for (int day = 0; day < days; day++) {
            const float *own = values[day][covariate];
            if (isnan(mean[0])) mean[0] = mean[1] = own[0];
            for (int slot = 0; slot < slots; slot++)
                for (int kind = 0; kind < INERTIAS; kind++)
                    means[day][covariate][kind][slot] = mean[kind] += shares[kind] * (own[slot] - mean[kind]);
        }
    }
}

static float day_mean(int slots, const float values[slots]) {
    float sum = 0;
    for (int slot = 0; slot < slots; slot++) sum += values[slot];
    return sum / slots;
}

// Writes one day's terms: those of each covariate in turn, and then the products.
static void find_terms(int count, int slots, double slot_hours, const float values[count][slots],
                       const float means[count][INERTIAS][slots], const float bends[TERM_BENDS][count],
                       float terms[restrict][slots]) {
    float share = 1 - exp(-slot_hours / AROUND_HOURS);
    for (int covariate = 0, pair = count * COVARIATE_TERMS; covariate < count; covariate++) {
        float (*own)[slots] = terms + covariate * COVARIATE_TERMS;
        const float *value = values[covariate];
        memcpy(own[TERM_VALUE], value, sizeof own[0]);
        memcpy(own[TERM_LAST_HOURS], means[covariate], sizeof means[0]);
        float mean = value[0], whole = day_mean(slots, value), *around = own[TERM_AROUND];
        for (int slot = 0; slot < slots; slot++) around[slot] = mean += share * (value[slot] - mean);
        for (int slot = slots - 1; slot >= 0; slot--) around[slot] = mean += share * (around[slot] - mean);
        for (int slot = 0; slot < slots; slot++) own[TERM_WHOLE_DAY][slot] = whole;
        for (int bend = 0; bend < TERM_BENDS; bend++) {
            const float *bent = TERM_PAST_Q25 + bend <= TERM_PAST_Q75 ? value : means[covariate][0];
            for (int slot = 0; slot < slots; slot++)
                own[TERM_PAST_Q25 + bend][slot] = MAX(bent[slot] - bends[bend][covariate], 0.0f);
        }
        for (int other = 0; other < covariate; other++, pair++)
            for (int slot = 0; slot < slots; slot++) terms[pair][slot] = value[slot] * values[other][slot];
    }
}

// Takes a day into the recent means. `weights` holds what each has taken in so far.
static void add_to_means(size_t size, const float day[size], float weights[RECENT_MEANS],
                         float means[restrict RECENT_MEANS][size]) {
    for (int kind = 0; kind < RECENT_MEANS; kind++) {
        weights[kind] = KEPT[kind] * weights[kind] + 1;
        float share = 1 / weights[kind];
        for (size_t i = 0; i < size; i++) means[kind][i] += share * (day[i] - means[kind][i]);
    }
}

// Writes the LAG_COLUMNS of the series or of a covariate, each as a departure from its mean over a week.
// The last day and the day a week ago are NULL if they are missing, which gives no departure.
static void write_lags(int slots, const float evening[2][slots], const float *last, const float *week_ago,
                       const float *of_days, const float *of_week, const float *of_month,
                       float columns[restrict LAG_COLUMNS][slots]) {
    last = last ? last : of_week, week_ago = week_ago ? week_ago : of_week;
    float at_midnight = last[slots - 1] - of_week[slots - 1];
    for (int slot = 0; slot < slots; slot++) {
        columns[0][slot] = last[slot] - of_week[slot];
        columns[1][slot] = at_midnight * evening[0][slot];
        columns[2][slot] = at_midnight * evening[1][slot];
        columns[3][slot] = week_ago[slot] - of_week[slot];
        columns[4][slot] = of_days[slot] - of_week[slot];
        columns[5][slot] = of_month[slot] - of_week[slot];
    }
}

// Writes the columns of each of the ascending `rows`, from its own covariates and its two forecasts, and from
// the days that came at least `lead` before it. A day's curve or covariates are all NaN if any is. The rows
// themselves must have covariates. Returns whether the rows are in order.
EXPORT Status regression_columns(
    int days, int count, int slots, int wanted, int lead, double slot_hours, const float curves[days][slots],
    const float covariates[days][count][slots], const float bends[TERM_BENDS][count],
    const int64_t rows[wanted], const float plain[wanted][slots], const float informed[wanted][slots],
    float columns[wanted][COLUMNS_OF_COVARIATE * count + count * (count - 1) / 2 + OWN_COLUMNS][slots]) {
    int term_count = COVARIATE_TERMS * count + count * (count - 1) / 2, own = term_count, next = 0, last = -1;
    if (!count || !slots || lead < 1) return false;
    SCRATCH(float, inertia, [days][count][INERTIAS][slots]);
    SCRATCH(float, terms, [term_count + 1][slots]);  // The series' own curve follows them.
    SCRATCH(float, means, [RECENT_MEANS][term_count + 1][slots]);
    SCRATCH(float, evening, [2][slots]);
    float weights[RECENT_MEANS] = {0};
    CLEAR(means);
    find_inertia(days, count, slots, slot_hours, covariates, inertia);
    for (int kind = 0; kind < 2; kind++)
        for (int slot = 0; slot < slots; slot++)
            evening[kind][slot] = exp(-(slot + 1) * slot_hours / EVENING_HOURS[kind]);

    for (int index = 0; index < wanted; index++) {
        if (rows[index] < (index ? rows[index - 1] : 0) || rows[index] >= days) return false;
        int row = rows[index], week_ago = row - 7;
        for (; next <= row - lead; next++) {
            if (isnan(curves[next][0] + covariates[next][0][0])) continue;
            find_terms(count, slots, slot_hours, covariates[next], (void *)inertia[next], bends, terms);
            memcpy(terms[own], curves[next], sizeof terms[0]);
            add_to_means((size_t)(term_count + 1) * slots, (float *)terms, weights, (void *)means);
            last = next;
        }
        bool has_last = last >= 0 && last == row - lead;
        bool has_week = 0 <= week_ago && week_ago < next
                        && !isnan(curves[week_ago][0] + covariates[week_ago][0][0]);

        float (*column)[slots] = columns[index], (*usual)[slots] = means[MEAN_OF_WEEK];
        find_terms(count, slots, slot_hours, covariates[row], (void *)inertia[row], bends, column);
        for (int term = 0; term < term_count; term++)
            for (int slot = 0; slot < slots; slot++) column[term][slot] -= usual[term][slot];
        column += term_count;
        for (int covariate = 0, term = 0; covariate < count; covariate++, term += COVARIATE_TERMS) {
            for (int kind = 0; kind < SCALED_TERMS; kind++, column++)
                for (int slot = 0; slot < slots; slot++)
                    column[0][slot] = columns[index][term + SCALED[kind]][slot] * (plain[index][slot] - 1);
            // A change matters more or less as the season has the covariate high or low.
            for (int slot = 0; slot < slots; slot++)
                column[0][slot] = columns[index][term][slot] * means[MEAN_OF_MONTH][term][slot];
            column++;
            write_lags(slots, (void *)evening, has_last ? covariates[last][covariate] : NULL,
                       has_week ? covariates[week_ago][covariate] : NULL, means[MEAN_OF_DAYS][term],
                       usual[term], means[MEAN_OF_MONTH][term], column);
            column += LAG_COLUMNS;
        }
        write_lags(slots, (void *)evening, has_last ? curves[last] : NULL, has_week ? curves[week_ago] : NULL,
                   means[MEAN_OF_DAYS][own], usual[own], means[MEAN_OF_MONTH][own], column);
        float last_level = day_mean(slots, column[0]);
        for (int slot = 0; slot < slots; slot++) {
            column[LAG_COLUMNS][slot] = last_level;
            column[LAG_COLUMNS + 1][slot] = plain[index][slot] - usual[own][slot];
            float gain = informed[index][slot] - plain[index][slot];
            column[LAG_COLUMNS + 2][slot] = MAX(informed[index][slot] - HIGH_SCORE, 0.0f);
            column[LAG_COLUMNS + 3][slot] = MAX(LOW_SCORE - informed[index][slot], 0.0f);
            column[LAG_COLUMNS + 4][slot] = gain * (plain[index][slot] - 1);
            column[LAG_COLUMNS + 5][slot] = fabsf(gain);
            column[LAG_COLUMNS + 6][slot] = gain;
        }
    }
    return true;
}
