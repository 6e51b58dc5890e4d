// Online calibration of the bands around the whole curve: stretching a shape, and scoring it afterwards.
#include "distributions.h"

// A day's score counts as no less and no more than these, so that no fault lingers.
#define LEAST_SCORE 0.2
#define GREATEST_SCORE 4.0
// The correction for the running miss rate, which is a logarithm, stays between these.
#define LEAST_CORRECTION -1.0
#define GREATEST_CORRECTION 2.0
// The true quantile's rank among the scores is within this many standard errors of the expected rank.
#define DOUBT 2.0

// Returns a half-width that grows at this slope once it is past its soft bound.
static inline double past_soft_bound(double side, double bound, double slope) {
    return side + (slope - 1) * MAX(side - bound, 0.0);
}

// Gives the factor by which to stretch each level's shape, and returns how many days' scores it rests on.
//
// It starts at 1, since the network knows its levels. As scores accumulate it moves towards their conformal
// quantile q: with m misses expected so far, it is q ** (m / (m + prior_misses)). It never stays where the
// scores rule it out, which they do early if they are close together. It is then multiplied by the
// exponential of the `correction`, which follows the running miss rate, times its `gain`.
EXPORT Status find_stretch(int count, int rows, const double levels[count],
                           STRIDED(const float, scores, rows, count), const double correction[count],
                           double gain, double prior_misses, double factors[count]) {
    float latest[SCORE_DAYS];
    int order[SCORE_DAYS], days = 0;
    for (int level = 0; level < count; level++) {
        double factor = 1;
        if ((days = rows ? latest_scores(rows, scores_stride, &scores[0][level], latest) : 0)) {
            TRY(order_by(days, latest, order));
            double rank = levels[level] * (days + 1), misses = days * (1 - levels[level]);
            double doubt = DOUBT * sqrt(misses * levels[level]);
            int conformal = CLIP(ceil(rank - 1e-9), 1, days), least = rank - doubt, most = ceil(rank + doubt);
            factor = pow(latest[order[conformal - 1]], misses / (misses + prior_misses));
            if (least >= 1) factor = MAX(factor, latest[order[MIN(least, days) - 1]]);
            if (most >= 1 && most <= days) factor = MIN(factor, latest[order[most - 1]]);
        }
        factors[level] = factor * exp(gain * correction[level]);
    }
    return days;
}

// Gives the lower and upper edges of a shape that is stretched by these factors.
EXPORT void stretch_sides(int levels, int slots, const double centre[slots],
                          const double sides[2][levels][slots], const double soft_bounds[2][2][1][slots],
                          const double factors[levels], double edges[2][levels][slots]) {
    for (int side = 0; side < 2; side++) {
        const double *bounds = soft_bounds[0][side][0], *slopes = soft_bounds[1][side][0];
        for (int level = 0; level < levels; level++)
            for (int slot = 0; slot < slots; slot++) {
                double width =
                    past_soft_bound(factors[level] * sides[side][level][slot], bounds[slot], slopes[slot]);
                edges[side][level][slot] = centre[slot] + (side ? width : -width);
            }
    }
}

// Makes the bands hold the forecast and each other, inside the limits.
EXPORT void nest_edges(int levels, int slots, const double forecast[slots], double lowest, double highest,
                       double edges[2][levels][slots]) {
    for (int slot = 0; slot < slots; slot++) {
        double lower = forecast[slot], upper = forecast[slot];
        for (int level = 0; level < levels; level++) {
            lower = MIN(lower, edges[0][level][slot]);
            upper = MAX(upper, edges[1][level][slot]);
            edges[0][level][slot] = CLIP(lower, lowest, highest);
            edges[1][level][slot] = CLIP(upper, lowest, highest);
        }
    }
}

// Gives a day's scores: the factor that each level's shape needed in order to cover the `curve` wherever it
// was `observed`. They are NaN if it was nowhere.
EXPORT void score_band(int levels, int slots, const double centre[slots],
                       const double sides[2][levels][slots], const double soft_bounds[2][2][1][slots],
                       const double curve[slots], const double observed[slots], float scores[levels]) {
    for (int level = 0; level < levels; level++) {
        double needed = NAN;
        for (int slot = 0; slot < slots; slot++) {
            if (isnan(observed[slot])) continue;
            int side = curve[slot] > centre[slot];
            double bound = soft_bounds[0][side][0][slot], slope = soft_bounds[1][side][0][slot];
            double width = past_soft_bound(fabs(curve[slot] - centre[slot]), bound, 1 / slope);
            needed = MAX(needed, width / sides[side][level][slot]);
        }
        scores[level] = CLIP(needed, LEAST_SCORE, GREATEST_SCORE);
    }
}

// Gives whether the `observed` curve left each level's band.
EXPORT void find_misses(int levels, int slots, const double lower[levels][slots],
                        const double upper[levels][slots], const double observed[slots],
                        bool missed[levels]) {
    for (int level = 0; level < levels; level++) {
        missed[level] = false;
        for (int slot = 0; slot < slots; slot++)
            missed[level] |= observed[slot] < lower[level][slot] || observed[slot] > upper[level][slot];
    }
}

// Moves each level's correction by one more outcome.
EXPORT void track_misses(int count, const bool missed[count], const double levels[count], double step,
                         double correction[count]) {
    for (int level = 0; level < count; level++) {
        double excess = missed[level] - (1 - levels[level]);
        correction[level] = CLIP(correction[level] + step * excess, LEAST_CORRECTION, GREATEST_CORRECTION);
    }
}
