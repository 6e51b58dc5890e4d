// Pointwise quantiles at any shares, from the network's, and their online calibration.
#include "distributions.h"

// A series rests at its least or greatest value if over half of its recent days have touched it, as solar
// power does at night. A quantile is put there if the slot's own days say so, and it is within this many
// units of error.
#define NEAR_REST 0.5

// These keep one day from moving a quantile far: a far tail, or one that is free in only a few slots.
#define LEAST_VARIANCE 0.03
#define LEAST_FREE_SHARE 0.25
#define LARGEST_SHIFT 2.0  // in log-odds

// Returns the value at which the `recent` days rest on one side, where `sign` is -1 below and 1 above, or
// else the limit. Gives the share of those days on which each slot was at that value.
static double find_rest(int days, int slots, const double recent[days][slots], double sign, double limit,
                        double shares[slots]) {
    double extreme = -INFINITY;
    for (int day = 0; day < days; day++)
        for (int slot = 0; slot < slots; slot++) extreme = MAX(sign * recent[day][slot], extreme);
    extreme *= sign;
    int touching = 0;
    for (int day = 0; day < days; day++) {
        bool touches = false;
        for (int slot = 0; slot < slots; slot++) touches |= recent[day][slot] == extreme;
        touching += touches;
    }
    double rest = 2 * touching > days + 1 ? extreme : limit;
    for (int slot = 0; slot < slots; slot++) {
        int resting = 0;
        for (int day = 0; day < days; day++) resting += recent[day][slot] == rest;
        shares[slot] = (double)resting / MAX(days, 1);
    }
    return rest;
}

// Gives a curve for each of the `shares`, and marks the values that are free: at no limit and no rest.
//
// The network's `offsets` from the centre, in multiples of `unit`, are at `trained` shares. Between and past
// those, a quantile is linear in the log-odds of its share, to which calibration adds one of the `shifts`.
EXPORT Status find_quantiles(int knots, int count, int days, int slots, const double trained[knots],
                             const double offsets[knots][slots], const double centre[slots], double unit,
                             const double shares[count], const double shifts[count],
                             const double recent[days][slots], const double limits[2],
                             double quantiles[count][slots], bool is_free[count][slots]) {
    if (knots < 2) return DONE;
    SCRATCH(double, resting, [2][slots]);
    double bottom = find_rest(days, slots, recent, -1, limits[0], resting[0]);
    double top = find_rest(days, slots, recent, 1, limits[1], resting[1]);
    double log_odds = -INFINITY;
    for (int row = 0, knot = 0; row < count; row++) {
        log_odds = MAX(log_odds, log_odds_of(shares[row]) + shifts[row]);
        while (knot < knots - 2 && log_odds_of(trained[knot + 1]) < log_odds) knot++;
        double from = log_odds_of(trained[knot]), to = log_odds_of(trained[knot + 1]);
        double along = (log_odds - from) / (to - from), near = NEAR_REST * unit;
        for (int slot = 0; slot < slots; slot++) {
            double offset = offsets[knot][slot] + along * (offsets[knot + 1][slot] - offsets[knot][slot]);
            double value = centre[slot] + unit * offset;
            if (value <= bottom + near * (resting[0][slot] >= shares[row])) value = bottom;
            if (value >= top - near * (resting[1][slot] >= 1 - shares[row])) value = top;
            value = CLIP(row ? MAX(quantiles[row - 1][slot], value) : value, limits[0], limits[1]);
            quantiles[row][slot] = value;
            is_free[row][slot] = bottom < value && value < top;
        }
    }
    return DONE;
}

// Moves each shift by one day's outcome, which counts for one part in `days`. It stands still only while a
// quantile has its share of the values below it. One that was not free is given as NaN, and does not count:
// where many values tie with a quantile, it is right for a whole range of shares.
EXPORT void track_quantiles(int count, int slots, const double shares[count],
                            const double quantiles[count][slots], const double observed[slots], double days,
                            double shifts[count]) {
    for (int row = 0; row < count; row++) {
        double share = shares[row], shortfall = 0, counted = 0;
        for (int slot = 0; slot < slots; slot++)
            if (!isnan(quantiles[row][slot]) && !isnan(observed[slot])) {
                shortfall += share - (observed[slot] <= quantiles[row][slot]);
                counted++;
            }
        // A share changes by share * (1 - share) for each unit of its log-odds.
        shortfall /= MAX(counted, LEAST_FREE_SHARE * slots) * MAX(share * (1 - share), LEAST_VARIANCE);
        shifts[row] = CLIP(shifts[row] + shortfall / days, -LARGEST_SHIFT, LARGEST_SHIFT);
    }
}
