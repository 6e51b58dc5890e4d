// The daily arithmetic of the search for lasting changes. changes.py decides what it means.
#include "kernel.h"

enum { FEWEST_LIKE_DAYS = 2 };  // A day of a kind that the baseline has seen less often is not judged.
enum { FEWEST_BASELINE_DAYS = 18 };
#define IDLE_SHARE 0.2      // Hours that are nearly idle are judged against this share of the day's mean.
#define HOUR_SHARE 0.35     // An hour is part of a change if it has moved by this share of the change's size.
#define MAD_TO_DEVIATION 1.48

// The fields of a rule, as changes.py describes them.
enum { RULE_SIGN, RULE_DAYS, RULE_SPARED, RULE_DEVIATIONS, RULE_SHARE, RULE_FIELDS };

// Finds each column's median, and leaves the values sorted.
static void column_medians(int rows, int columns, double values[rows][columns], double medians[columns]) {
    sort_rows(rows, columns, values);
    for (int column = 0; column < columns; column++)
        medians[column] = (values[rows / 2][column] + values[(rows - 1) / 2][column]) / 2;
}

static bool are_rows(int count, const int64_t rows[count], int days) {
    for (int index = 0; index < count; index++)
        if (rows[index] < 0 || rows[index] >= days) return false;
    return true;
}

// Takes from each day the mean of the days of its kind.
static Status centre_within_kinds(int days, int width, const int64_t kinds[days],
                                  double values[days][width]) {
    SCRATCH(double, mean, [width]);
    for (int first = 0; first < days; first++) {
        int earlier = 0, like = 0;
        while (kinds[earlier] != kinds[first]) earlier++;
        if (earlier < first) continue;
        CLEAR(mean);
        for (int day = first; day < days; day++) {
            if (kinds[day] != kinds[first]) continue;
            like++;
            for (int cell = 0; cell < width; cell++) mean[cell] += values[day][cell];
        }
        for (int cell = 0; cell < width; cell++) mean[cell] /= like;
        for (int day = first; day < days; day++)
            if (kinds[day] == kinds[first])
                for (int cell = 0; cell < width; cell++) values[day][cell] -= mean[cell];
    }
    return DONE;
}

// Fits a ridge regression in each slot. A day's data are its centred covariates, and then its centred curve.
static Status fit_slopes(int days, int count, int slots, const double data[days][count + 1][slots],
                         double slopes[count][slots]) {
    SCRATCH(double, sums, [count][count + 1][slots]);
    CLEAR(sums);
    for (int row = 0; row < count; row++) {
        for (int day = 0; day < days; day++)
            for (int column = 0; column <= count; column++)
                for (int slot = 0; slot < slots; slot++)
                    sums[row][column][slot] += data[day][row][slot] * data[day][column][slot];
        double squares = 0;
        for (int slot = 0; slot < slots; slot++) squares += sums[row][row][slot];
        for (int slot = 0; slot < slots; slot++) sums[row][row][slot] += squares / slots / days + 1e-12;
    }
    // The ridge makes each matrix positive definite, so Gauss-Jordan elimination needs no pivoting.
    for (int pivot = 0; pivot < count; pivot++)
        for (int row = 0; row < count; row++)
            for (int column = pivot + 1; row != pivot && column <= count; column++)
                for (int slot = 0; slot < slots; slot++)
                    sums[row][column][slot] -=
                        sums[row][pivot][slot] / sums[pivot][pivot][slot] * sums[pivot][column][slot];
    for (int row = 0; row < count; row++)
        for (int slot = 0; slot < slots; slot++)
            slopes[row][slot] = sums[row][count][slot] / sums[row][row][slot];
    return DONE;
}

static void add_effect(int count, int slots, double sign, const double slopes[count][slots],
                       const double covariates[count * slots], double curve[slots]) {
    for (int row = 0; row < count; row++)
        for (int slot = 0; slot < slots; slot++)
            curve[slot] += sign * slopes[row][slot] * covariates[row * slots + slot];
}

// Gives each of the rows the median of the reference's like days, with a linear effect of the covariates.
// A row with too few like days gets NaN.
EXPORT Status expect_days(int days, int slots, int count, int references, int wanted,
                          STRIDED(const double, curves, days, slots), const int64_t kinds[days],
                          STRIDED(const double, covariates, days, count, slots),
                          const int64_t reference[references], const int64_t rows[wanted],
                          double expected[wanted][slots]) {
    for (int index = 0; index < wanted; index++)
        for (int slot = 0; slot < slots; slot++) expected[index][slot] = NAN;
    if (!references || !are_rows(references, reference, days) || !are_rows(wanted, rows, days)) return DONE;

    SCRATCH(double, slopes, [count + 1][slots]);
    if (count) {
        SCRATCH(double, data, [references][count + 1][slots]);
        SCRATCH(int64_t, own_kinds, [references]);
        for (int day = 0; day < references; day++) {
            memcpy(data[day], covariates[reference[day]], count * sizeof data[0][0]);
            memcpy(data[day][count], curves[reference[day]], sizeof data[0][0]);
            own_kinds[day] = kinds[reference[day]];
        }
        TRY(centre_within_kinds(references, (count + 1) * slots, own_kinds, (void *)data));
        TRY(fit_slopes(references, count, slots, data, slopes));
    }

    SCRATCH(double, like, [references][slots]);
    SCRATCH(double, median, [slots]);
    for (int first = 0; first < wanted; first++) {
        int64_t kind = kinds[rows[first]];
        int earlier = 0, found = 0;
        while (kinds[rows[earlier]] != kind) earlier++;
        if (earlier < first) continue;
        for (int day = 0; day < references; day++) {
            if (kinds[reference[day]] != kind) continue;
            memcpy(like[found], curves[reference[day]], sizeof like[0]);
            if (count) add_effect(count, slots, -1, slopes, covariates[reference[day]], like[found]);
            found++;
        }
        if (found < FEWEST_LIKE_DAYS) continue;
        column_medians(found, slots, like, median);
        for (int index = first; index < wanted; index++) {
            if (kinds[rows[index]] != kind) continue;
            memcpy(expected[index], median, sizeof expected[0]);
            if (count) add_effect(count, slots, 1, slopes, covariates[rows[index]], expected[index]);
        }
    }
    return DONE;
}

// Tests the latest days against each rule, and returns how many rules they meet. The first `references` of
// the rows are the baseline. A rule is met in a span where its margin is over 1. A row's errors are its
// spans' distances from what was expected, and are NaN if nothing was.
EXPORT Status test_for_changes(int days, int slots, int wanted, int references, int spans, int rule_count,
                               STRIDED(const double, curves, days, slots), const int64_t rows[wanted],
                               const double expected[wanted][slots], const double weights[slots][spans],
                               const double rules[rule_count][RULE_FIELDS], double errors[wanted][spans],
                               double margins[rule_count][spans]) {
    memset(margins, 0, rule_count * sizeof margins[0]);
    if (wanted < 1 || !are_rows(wanted, rows, days)) return 0;
    SCRATCH(double, observed, [wanted][slots]);
    SCRATCH(double, levels, [wanted][spans]);
    SCRATCH(double, known, [wanted][spans]);
    SCRATCH(double, usual, [spans]);
    for (int index = 0; index < wanted; index++)
        memcpy(observed[index], curves[rows[index]], sizeof observed[0]);
    memset(errors, 0, wanted * sizeof errors[0]);
    CLEAR(levels);
    CLEAR(usual);
    add_product(wanted, slots, spans, observed, weights, errors);
    add_product(wanted, slots, spans, expected, weights, levels);

    int judged = 0, baseline = 0;
    for (int index = 0; index < wanted; index++) {
        for (int span = 0; span < spans; span++) errors[index][span] -= levels[index][span];
        if (!isfinite(errors[index][0])) continue;
        for (int span = 0; span < spans; span++) usual[span] += fabs(levels[index][span]);
        memcpy(known[judged++], errors[index], sizeof known[0]);
        baseline += index < references;
    }
    if (baseline < FEWEST_BASELINE_DAYS) return 0;
    double idle = 1e-12;
    for (int span = 0; span < spans; span++) idle += IDLE_SHARE * (usual[span] /= judged) / spans;

    SCRATCH(double, sorted, [wanted][spans]);
    SCRATCH(double, deviations, [spans]);
    for (int index = 0; index < baseline; index++)
        for (int span = 0; span < spans; span++) sorted[index][span] = fabs(known[index][span]);
    column_medians(baseline, spans, sorted, deviations);

    int met = 0;
    for (int index = 0; index < rule_count; index++) {
        const double *rule = rules[index];
        if (!(0 <= rule[RULE_SPARED] && rule[RULE_SPARED] + 1 <= rule[RULE_DAYS])) continue;
        if (rule[RULE_DAYS] > judged - baseline) continue;
        int length = rule[RULE_DAYS], spared = rule[RULE_SPARED];
        for (int day = 0; day < length; day++)
            for (int span = 0; span < spans; span++)
                sorted[day][span] = rule[RULE_SIGN] * known[judged - length + day][span];
        sort_rows(length, spans, sorted);
        bool is_met = false;
        for (int span = 0; span < spans; span++) {
            double spread = rule[RULE_DEVIATIONS] * MAD_TO_DEVIATION * deviations[span];
            double share = rule[RULE_SHARE] * MAX(usual[span], idle);
            margins[index][span] = sorted[spared][span] / MAX(spread, share);
            is_met |= margins[index][span] > 1;
        }
        met += is_met;
    }
    return met;
}

// Finds the run of slots, perhaps through midnight, that has gained most in sum: its start and its length.
static Status best_run(int slots, const double typical[slots], double size, int64_t run[2]) {
    SCRATCH(double, sums, [2 * slots + 1]);
    sums[0] = 0;
    for (int slot = 0; slot < 2 * slots; slot++)
        sums[slot + 1] = sums[slot] + (MIN(typical[slot % slots] / size, 1.0) - HOUR_SHARE);
    double best = -INFINITY;
    for (int first = 0; first < slots; first++)
        for (int length = 1; length <= slots; length++)
            if (sums[first + length] - sums[first] > best) {
                best = sums[first + length] - sums[first];
                run[0] = length < slots ? first : 0;
                run[1] = length;
            }
    return DONE;
}

// Moves a change's run of slots to where its days show it, if they still lie to the side of `sign`. The
// figures are then those slots' mean error, mean baseline and sum of errors.
EXPORT Status measure_change(int days, int slots, double sign, const double expected[days][slots],
                             const double errors[days][slots], int64_t run[2], double figures[3]) {
    figures[0] = figures[1] = figures[2] = 0;
    if (!days || run[0] < 0 || run[0] >= slots || run[1] < 1 || run[1] > slots) return DONE;
    SCRATCH(double, sorted, [days][slots]);
    SCRATCH(double, typical, [slots]);
    memcpy(sorted, errors, days * sizeof errors[0]);
    column_medians(days, slots, sorted, typical);
    double size = 0;
    for (int step = 0; step < run[1]; step++) size += typical[(run[0] + step) % slots] / run[1];
    if (size * sign > 0) TRY(best_run(slots, typical, size, run));
    for (int step = 0; step < run[1]; step++) {
        int slot = (run[0] + step) % slots;
        for (int day = 0; day < days; day++) {
            figures[1] += expected[day][slot];
            figures[2] += errors[day][slot];
        }
    }
    figures[0] = figures[2] / (days * run[1]);
    figures[1] /= days * run[1];
    return DONE;
}
