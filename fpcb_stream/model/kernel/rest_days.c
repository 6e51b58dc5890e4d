// How the weekdays differ from each other, week after week. rest_days.py finds the weekend from it.
#include "history.h"

enum { FEWEST_DAYS = 4 };  // A week with fewer ordinary days is left out.

// Sets the departures of a week's ordinary days from their mean, and zero for the others. Returns their norm,
// or 0 if the week says nothing.
static double depart(const History *history, const int rows[WEEK], int slots, double mean[slots],
                     double departures[WEEK][slots]) {
    int count = 0;
    memset(mean, 0, sizeof(double[slots]));
    for (int weekday = 0; weekday < WEEK; weekday++) {
        if (rows[weekday] < 0) continue;
        count++;
        for (int slot = 0; slot < slots; slot++) mean[slot] += curve_of(history, rows[weekday])[slot];
    }
    if (count < FEWEST_DAYS) return 0;
    for (int slot = 0; slot < slots; slot++) mean[slot] /= count;
    memset(departures, 0, sizeof(double[WEEK][slots]));
    for (int weekday = 0; weekday < WEEK; weekday++)
        for (int slot = 0; rows[weekday] >= 0 && slot < slots; slot++)
            departures[weekday][slot] = curve_of(history, rows[weekday])[slot] - mean[slot];
    double norm = sqrt(dot(WEEK * slots, departures[0], departures[0]));
    Outline outline = outline_of(slots, mean);
    return norm > 1e-9 * MAX(-outline.low, outline.high) ? norm : 0;
}

// Compares the weekdays over the `weeks` that end before row `stop`. Each week is divided by its norm, so
// that it counts alike whatever its unit or its glitches, and `kept` of its weight passes to the week before.
//
// `products` are the mean inner products of two weekdays' departures in different weeks, since within one
// week noise agrees with itself. `departures` and `shapes` are each weekday's weighted sums of those and of
// its curves. Returns whether two or more weeks say anything.
EXPORT Status compare_weekdays(HISTORY_PARAMETERS, int stop, int weeks, int first_weekday, double kept,
                               double products[WEEK][WEEK], double departures[WEEK][slots],
                               double shapes[WEEK][slots], double effective_weeks[1]) {
    SCRATCH(double, own, [WEEK][slots]);
    SCRATCH(double, mean, [slots]);
    memset(products, 0, sizeof(double[WEEK][WEEK]));
    memset(departures, 0, sizeof(double[WEEK][slots]));
    memset(shapes, 0, sizeof(double[WEEK][slots]));
    double weight = 1, total = 0, squares = 0;
    int counted = 0;
    for (int end = MIN(stop, days); end >= WEEK && end > stop - WEEK * weeks; end -= WEEK, weight *= kept) {
        int rows[WEEK];
        for (int row = end - WEEK; row < end; row++)
            rows[((uint64_t)first_weekday % WEEK + row) % WEEK] =
                usable[row] && kinds[row] != SPECIAL ? row : -1;
        double norm = depart(HISTORY, rows, slots, mean, own);
        if (!norm) continue;
        for (int one = 0; one < WEEK; one++)
            for (int other = 0; other < WEEK; other++) {
                double product = weight / norm * dot(slots, own[one], departures[other]);
                products[one][other] += product, products[other][one] += product;
            }
        for (int weekday = 0; weekday < WEEK; weekday++)
            for (int slot = 0; rows[weekday] >= 0 && slot < slots; slot++) {
                departures[weekday][slot] += weight / norm * own[weekday][slot];
                shapes[weekday][slot] += weight / norm * curves[rows[weekday]][slot];
            }
        counted++, total += weight, squares += weight * weight;
    }
    if (counted < 2) return false;
    for (int one = 0; one < WEEK; one++)
        for (int other = 0; other < WEEK; other++) products[one][other] /= total * total - squares;
    effective_weeks[0] = total * total / squares;
    return true;
}
