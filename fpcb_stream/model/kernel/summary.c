// The distribution of one number, such as a day's total: from the replicates, and then calibrated.
#include "distributions.h"

// A distribution is kept as its quantiles at some log-odds, its knots. The inner ones are evenly spaced, and
// the two outermost lie past the replicates.
enum { KNOTS = 27, MIDDLE = KNOTS / 2, MOST_PRIOR_DAYS = 365 };
static const double LOG_ODDS[KNOTS] = {-14, -6, -5.5, -5, -4.5, -4, -3.5, -3, -2.5, -2, -1.5, -1, -0.5, 0,
                                       0.5, 1,  1.5,  2,  2.5,  3,  3.5,  4,  4.5,  5,  5.5,  6,  14};

#define ROUNDING 1e-5  // of the replicates' spread
// How far calibration may move a knot, in log-odds. A wild day is among the later replicates too, so
// following its score all the way would count it twice.
#define LARGEST_MOVE 3.0
#define GOLDEN_SECTION 0.618034

// Gives each replicate's total and peak. A replicate is `centre + unit * errors`, within the limits. A slot
// counts as many times as its weight, and one that does not count cannot be the peak.
EXPORT void sum_replicates(int slots, int count, const double centre[slots], double unit,
                           const float errors[slots][count], const double weights[slots], double lowest,
                           double highest, double totals[restrict count], double peaks[restrict count]) {
    bool any_counts = false;
    for (int slot = 0; slot < slots; slot++) any_counts |= weights[slot] > 0;
    for (int replicate = 0; replicate < count; replicate++) {
        totals[replicate] = 0;
        peaks[replicate] = -INFINITY;
    }
    for (int slot = 0; slot < slots; slot++) {
        double middle = centre[slot], weight = weights[slot];
        if (any_counts && !(weight > 0)) continue;
        for (int replicate = 0; replicate < count; replicate++) {
            double value = CLIP(middle + unit * errors[slot][replicate], lowest, highest);
            totals[replicate] += weight * value;
            peaks[replicate] = MAX(value, peaks[replicate] + 0);  // As in sorting.c, no store is masked.
        }
    }
}

// Gives a real day's total and peak in the same way, and returns the share of its slots that were observed.
// `curve` stands in for the others.
EXPORT double sum_day(int slots, const double curve[slots], const double observed[slots],
                      const double weights[slots], double sums[2]) {
    double total = 0, peak = -INFINITY, counted = 0, seen = 0;
    for (int slot = 0; slot < slots; slot++) {
        if (!(weights[slot] > 0)) continue;
        double value = isnan(observed[slot]) ? curve[slot] : observed[slot];
        total += weights[slot] * value;
        peak = MAX(value, peak);
        counted++;
        seen += isfinite(observed[slot]) != 0;
    }
    sums[0] = total;
    sums[1] = peak;
    return counted ? seen / counted : 0;
}

// Returns the slot in which the peak is expected. Of slots with the same forecast, as in a mostly idle
// series, it is the last of those with the highest `upper` edge.
EXPORT int find_peak_slot(int slots, const double forecast[slots], const double upper[slots],
                          const double weights[slots]) {
    int best = 0;
    for (int slot = 1; slot < slots; slot++) {
        if ((weights[slot] > 0) != (weights[best] > 0)) best = weights[slot] > 0 ? slot : best;
        else if (forecast[slot] != forecast[best]) best = forecast[slot] > forecast[best] ? slot : best;
        else if (upper[slot] >= upper[best]) best = slot;
    }
    return best;
}

// Gives the distribution of the replicates' values, with tails that carry on in a straight line.
EXPORT Status find_distribution(int count, const double values[count], double lowest, double highest,
                                double quantiles[KNOTS]) {
    if (!count) return DONE;
    double spread = 0;
    for (int index = 0; index < count; index++) spread = MAX(fabs(values[index] - values[0]), spread);
    SCRATCH(float, keys, [count]);
    SCRATCH(int, order, [count]);
    double factor = spread ? 1 / spread : 0;
    for (int index = 0; index < count; index++) keys[index] = (values[index] - values[0]) * factor;
    TRY(order_by(count, keys, order));
    for (int knot = 1; knot < KNOTS - 1; knot++) {
        double value = values[order[(int)(chance_of(LOG_ODDS[knot]) * count)]];
        // What rounding has moved off a limit is put back, or a day that stays there would count as a miss.
        if (value - lowest < ROUNDING * spread) value = lowest;
        if (highest - value < ROUNDING * spread) value = highest;
        quantiles[knot] = knot > 1 ? MAX(quantiles[knot - 1], value) : value;
    }
    double middle = quantiles[MIDDLE], reach = LOG_ODDS[0] / LOG_ODDS[1];
    quantiles[0] = middle + reach * (quantiles[1] - middle);
    quantiles[KNOTS - 1] = middle + reach * (quantiles[KNOTS - 2] - middle);
    return DONE;
}

// Returns what the score of this rank among `days` would be if the distributions were right.
static double even_score(int rank, int days) {
    if (rank < 1 || rank > days) return LOG_ODDS[rank < 1 ? 0 : KNOTS - 1];
    return log((double)rank / (days + 1 - rank));
}

// Moves a distribution's quantiles to where past outcomes fell within their own, as their `scores` tell, and
// returns the number of those. The distribution as it comes counts for as much as `prior_days` of them.
EXPORT Status calibrate_distribution(int rows, const double quantiles[KNOTS],
                                     STRIDED(const float, scores, rows), int prior_days,
                                     double calibrated[KNOTS]) {
    float pooled[SCORE_DAYS + MOST_PRIOR_DAYS];
    int order[SCORE_DAYS + MOST_PRIOR_DAYS], days = latest_scores(rows, scores_stride, scores[0], pooled);
    memcpy(calibrated, quantiles, sizeof(double[KNOTS]));
    if (!days) return 0;
    prior_days = CLIP(prior_days, 0, MOST_PRIOR_DAYS);
    int count = days + prior_days;
    for (int rank = 1; rank <= prior_days; rank++) pooled[days + rank - 1] = even_score(rank, prior_days);
    TRY(order_by(count, pooled, order));
    for (int knot = 1; knot < KNOTS - 1; knot++) {
        int rank = chance_of(LOG_ODDS[knot]) * (count + 1);
        double even[2] = {even_score(rank, count), even_score(rank + 1, count)};
        double found[2] = {rank > 0 ? pooled[order[rank - 1]] : even[0],
                           rank < count ? pooled[order[rank]] : even[1]};
        double moved = interpolate(LOG_ODDS[knot], 2, even, found);
        moved = CLIP(moved, LOG_ODDS[knot] - LARGEST_MOVE, LOG_ODDS[knot] + LARGEST_MOVE);
        calibrated[knot] = interpolate(moved, KNOTS, LOG_ODDS, quantiles);
    }
    return days;
}

// Gives the lower and upper ends of each level's central range, and returns the median.
EXPORT double find_ranges(int count, const double quantiles[KNOTS], const double levels[count],
                          const double correction[count], double lowest, double highest,
                          double ends[2][count]) {
    double median = quantiles[MIDDLE];
    for (int side = 0; side < 2; side++) {
        double sign = side ? 1 : -1, width = 0;
        for (int level = 0; level < count; level++) {
            double end = interpolate(sign * log_odds_of((1 + levels[level]) / 2), KNOTS, LOG_ODDS, quantiles);
            width = MAX(width, fabs(end - median) * exp(correction[level]));
            // A range that reaches a limit keeps it however it is narrowed, as many outcomes may lie there.
            if (side ? end >= highest : end <= lowest) width = INFINITY;
            ends[side][level] = CLIP(median + sign * width, lowest, highest);
        }
    }
    return CLIP(median, lowest, highest);
}

// Returns the chance that a number with this distribution is greater than the threshold.
EXPORT double chance_above(const double quantiles[KNOTS], double threshold) {
    if (threshold < quantiles[0] || threshold > quantiles[KNOTS - 1]) return threshold < quantiles[0];
    return chance_of(-interpolate(threshold, KNOTS, quantiles, LOG_ODDS));
}

// Returns a day's score: the log-odds of its outcome's rank in the distribution before calibration.
EXPORT double score_outcome(const double quantiles[KNOTS], double outcome, int day) {
    int first = 0, last = KNOTS - 1;
    while (first < last && quantiles[first] != outcome) first++;
    while (first < last && quantiles[last] != outcome) last--;
    if (first == last) return interpolate(outcome, KNOTS, quantiles, LOG_ODDS);
    // It ties with many replicates, as when they are zero, so its rank is anywhere among theirs.
    double least = chance_of(LOG_ODDS[first]), most = chance_of(LOG_ODDS[last]), turns = day * GOLDEN_SECTION;
    return log_odds_of(least + (most - least) * (turns - floor(turns)));
}
