// The curves from which ARH-RKHS forecasts a day, most of them weighted means of the days before it.
#include "arh.h"

enum {
    AVERAGES = LAST_ALIKE + 1,
    MEAN_DAYS = 28,  // These are whole weeks, so that the mean does not depend on the weekday.
    PEAK_DAYS = 14,
};
#define FADE 0.78          // A day's weight falls by this each day, in the means that follow the last week.
#define EVENING_FADE 12.0  // The evening's weight falls by e this many times in a day.

// A special day is taken to be like the weekend's last day.
static int weekday_of(const History *history, int kind) {
    for (int day = WEEK - 1; kind == SPECIAL && day >= 0; day--)
        if (rests_on(history, day) && !rests_on(history, (day + 1) % WEEK)) return day;
    return kind;
}

// Makes the weights sum to 1. If all are 0, they become `otherwise`, unless that is NULL.
static void normalise(int count, double weights[count], const double *otherwise) {
    double total = outline_of(count, weights).sum;
    if (total) for (int day = 0; day < count; day++) weights[day] /= total;
    else if (otherwise) memcpy(weights, otherwise, count * sizeof *weights);
}

// Sets each average's weights on the days, which depend on the calendar alone.
static void weigh_days(const History *history, int count, const int kinds[count], int next_kind,
                       double weights[AVERAGES][count]) {
    double like_yesterday[RECENT_DAYS] = {0}, fading = 1;
    int last_weekday = weekday_of(history, kinds[count - 1]), next_weekday = weekday_of(history, next_kind);
    bool alike_seen = false;
    for (int age = 0; age < count; age++, fading *= FADE) {
        int day = count - 1 - age, weekday = weekday_of(history, kinds[day]);
        bool rests = rests_on(history, kinds[day]), alike = rests == rests_on(history, next_kind);
        like_yesterday[day] = age > 0 && rests == rests_on(history, kinds[count - 1]);
        weights[LATELY][day] = fading;
        weights[YESTERDAY][day] = age == 0;
        weights[YESTERDAYS_WEEKDAY][day] = age > 0 && weekday == last_weekday;
        weights[SAME_WEEKDAY][day] = weekday == next_weekday;
        weights[ALIKE][day] = alike && age < MEAN_DAYS;
        weights[ALIKE_LATELY][day] = alike * fading;
        weights[LAST_ALIKE][day] = alike && !alike_seen;
        alike_seen |= alike;
    }
    normalise(count, like_yesterday, NULL);
    normalise(count, weights[LATELY], NULL);
    normalise(count, weights[YESTERDAYS_WEEKDAY], like_yesterday);
    normalise(count, weights[ALIKE], NULL);
    normalise(count, weights[SAME_WEEKDAY], weights[ALIKE]);
    normalise(count, weights[ALIKE_LATELY], NULL);
    for (int day = 0; day < count; day++) {
        double expected = (like_yesterday[day] + weights[YESTERDAYS_WEEKDAY][day]) / 2;
        weights[SURPRISE][day] = weights[YESTERDAY][day] - expected;
    }
}

// The mean is taken about the last day, so that a slot that never varies has departures of exactly zero.
static void centre_days(int count, int slots, const double curves[count][slots], double *restrict mean,
                        double departures[restrict count][slots]) {
    const double *origin = curves[count - 1];
    int averaged = MIN(count, MEAN_DAYS);
    memset(mean, 0, slots * sizeof *mean);
    for (int day = count - averaged; day < count; day++)
        for (int slot = 0; slot < slots; slot++) mean[slot] += curves[day][slot] - origin[slot];
    for (int slot = 0; slot < slots; slot++) mean[slot] /= averaged;
    for (int day = 0; day < count; day++)
        for (int slot = 0; slot < slots; slot++)
            departures[day][slot] = curves[day][slot] - origin[slot] - mean[slot];
    for (int slot = 0; slot < slots; slot++) mean[slot] += origin[slot];
}

// Sets the regressors that carry the end of yesterday on into the next day.
static void carry_evening(int slots, double regressors[REGRESSOR_CURVES][slots]) {
    const double *surprise = regressors[SURPRISE];
    int sixth = (slots + 5) / 6;
    double late = outline_of(sixth, surprise + slots - sixth).sum / sixth;
    double whole = outline_of(slots, surprise).sum / slots;
    double evening = regressors[YESTERDAY][slots - 1], fading = evening, fade = exp(-EVENING_FADE / slots);
    for (int slot = 0; slot < slots; slot++, fading *= fade) {
        regressors[FADING_EVENING][slot] = fading;
        regressors[EVENING][slot] = evening;
        regressors[LAST_SURPRISE][slot] = surprise[slots - 1];
        regressors[LATE_SURPRISE][slot] = late;
        regressors[MEAN_SURPRISE][slot] = whole;
    }
}

Status find_regressors(const History *history, const Window *window, int next_kind, int slots,
                       const double smoother[slots][slots], double regressors[REGRESSOR_CURVES][slots],
                       double *variance) {
    int count = window->count;
    SCRATCH(double, departures, [count][slots]);
    SCRATCH(double, shape, [1][slots]);
    double weights[AVERAGES][count], *mean = regressors[MEAN], *peak = regressors[PEAK];
    weigh_days(history, count, window->kinds, next_kind, weights);
    centre_days(count, slots, (const void *)window->curves, mean, departures);
    *variance = dot(count * slots, departures[0], departures[0]) / (count * slots);
    memset(regressors, 0, AVERAGES * sizeof regressors[0]);
    add_product(AVERAGES, count, slots, weights, departures, regressors);

    for (int slot = 0; slot < slots; slot++) {
        shape[0][slot] = mean[slot] - mean[0];
        regressors[DETAIL][slot] = -shape[0][slot];
        peak[slot] = -INFINITY;
    }
    add_product(1, slots, slots, shape, smoother, &regressors[DETAIL]);
    for (int day = MAX(count - PEAK_DAYS, 0); day < count; day++)
        for (int slot = 0; slot < slots; slot++) peak[slot] = MAX(peak[slot], departures[day][slot]);
    carry_evening(slots, regressors);
    return DONE;
}
