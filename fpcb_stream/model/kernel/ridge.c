// ARH-RKHS's two ridge regressions, solved from their running sums.
#include "arh.h"

// ---- The operator: a day's curve on the RKHS coefficients of earlier ones, and on the calendar.

#define FREEDOM_COST 1.4  // Plain cross-validation, at 1, too often picks too little ridge.
enum { BLOCK_ROWS = 4, MOST_ATTEMPTS = 16 };

// Reorders and rotates a matrix's rows so that those of every basis come first.
static void nest_rows(const Bases *bases, int width, const double rows[][width], double nested[][width]) {
    int fine = bases->fine, others = bases->columns - fine;
    memcpy(nested, rows + fine, others * sizeof rows[0]);
    memset(nested + others, 0, fine * sizeof rows[0]);
    const void *nesting = bases->nesting;
    add_transposed_product(fine, fine, width, fine, nesting, width, rows, width, nested + others);
}

static void unnest_rows(const Bases *bases, int width, const double nested[][width], double rows[][width]) {
    int fine = bases->fine, others = bases->columns - fine;
    memcpy(rows + fine, nested, others * sizeof rows[0]);
    memset(rows, 0, fine * sizeof rows[0]);
    add_product(fine, fine, width, (const void *)bases->nesting, nested + others, rows);
}

static Status nest_gram(const Bases *bases, const double upper[], int size, double nested[size][size]) {
    SCRATCH(double, whole, [size][size]);
    for (int i = 0; i < size; i++)
        for (int j = i; j < size; j++) whole[i][j] = whole[j][i] = *upper++;
    nest_rows(bases, size, whole, nested);
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++) whole[i][j] = nested[j][i];
    nest_rows(bases, size, whole, nested);
    return DONE;
}

// Turns the rows [A | B | I] into L⁻¹ times them, where L is A's Cholesky factor. Returns 0 if A has none.
// Of a row's products with A and with I, the first is zero before the diagonal and the second after it, so
// only the `band` of columns from the diagonal on is worked on.
static Status whiten(int size, int band, double rows[size][size + band]) {
    SCRATCH(double, multipliers, [size][BLOCK_ROWS]);
    for (int first = 0, width = size + band; first < size; first += BLOCK_ROWS) {
        int height = MIN(BLOCK_ROWS, size - first);
        for (int k = 0; k < first; k++)
            for (int i = 0; i < BLOCK_ROWS; i++) multipliers[k][i] = -rows[k][first + i];
        add_transposed_product(height, first, band, BLOCK_ROWS, multipliers, width, (void *)&rows[0][first],
                               width, (void *)&rows[first][first]);
        for (int i = 0; i < height; i++) {
            double *restrict row = &rows[first + i][first];
            for (int k = 0; k < i; k++) {
                const double *restrict earlier = &rows[first + k][first];
                for (int j = 0; j < band; j++) row[j] -= earlier[i] * earlier[j];
            }
            if (!(row[i] > 0)) return false;
            double scale = 1 / sqrt(row[i]);
            for (int j = 0; j < band; j++) row[j] *= scale;
        }
    }
    return true;
}

// Sets the rows to [`gram` plus the penalty | `cross` | I], and whitens them.
static Status factorise(int size, int slots, const double gram[size][size], const double cross[size][slots],
                        double penalty, int band, double rows[size][size + band]) {
    // Taking days out of the sums can leave an eigenvalue a little below zero, which a larger penalty mends.
    double trace = 0;
    for (int i = 0; i < size; i++) trace += fabs(gram[i][i]);
    Status done = false;
    for (int attempt = 0; !done && attempt < MOST_ATTEMPTS; attempt++) {
        for (int i = 0; i < size; i++) {
            memcpy(rows[i], gram[i], sizeof gram[i]);
            memcpy(rows[i] + size, cross[i], sizeof cross[i]);
            memset(rows[i] + size + slots, 0, (band - slots) * sizeof(double));
            rows[i][i] += penalty;
            rows[i][size + slots + i] = 1;
        }
        TRY(done = whiten(size, band, rows));
        penalty = 10 * penalty + 1e-12 * trace;
    }
    return DONE;
}

// The bases are nested, so one Cholesky factor for each ridge holds the fits in all of them.
Status fit_operator(const Bases *bases, int slots, const double gram[], const double cross[][slots],
                    const double totals[TOTALS], int ridge_count, const double ridges[ridge_count],
                    double coefficients[][slots], int32_t chosen[2]) {
    int size = bases->columns, band = (size + slots + BLOCK_ROWS + 7) / 8 * 8;  // Whole vectors are quicker.
    SCRATCH(double, nested_gram, [size][size]);
    SCRATCH(double, nested_cross, [size][slots]);
    SCRATCH(double, rows, [size][size + band]);
    SCRATCH(double, fitted, [size][slots]);
    SCRATCH(double, best, [size][slots]);
    TRY(nest_gram(bases, gram, size, nested_gram));
    nest_rows(bases, slots, cross, nested_cross);
    double one_day = MAX(totals[SURPRISE_SQUARES] / MAX(totals[PAIRS], 1), 1e-9), least_error = INFINITY;
    CLEAR(best);
    chosen[0] = chosen[1] = 0;
    for (int ridge = 0; ridge < ridge_count; ridge++) {
        double penalty = ridges[ridge] * one_day, explained = 0, used = 0;
        TRY(factorise(size, slots, nested_gram, nested_cross, penalty, band, rows));
        CLEAR(fitted);
        for (int basis = 0, start = 0; basis < bases->count; basis++) {
            int stop = CLIP(size - bases->fine + bases->sizes[basis], start, size);
            for (int height; start < stop; start += height) {
                height = MIN(2 * BLOCK_ROWS, stop - start);
                const void *whitened = rows[start] + size, *inverse = rows[start] + size + slots;
                add_transposed_product(start + height, height, slots, size + band, inverse, size + band,
                                       whitened, slots, fitted);
                for (int i = start; i < start + height; i++) {
                    explained += dot(slots, rows[i] + size, rows[i] + size);
                    used += 1 - penalty * dot(i + 1, rows[i] + size + slots, rows[i] + size + slots);
                }
            }
            double shrinkage = penalty * dot(stop * slots, fitted[0], fitted[0]);
            double residual = MAX(totals[TARGET_SQUARES] - explained - shrinkage, 0) + 1e-9;
            double least_freedom = 1e-3 * ridges[ridge] / ridges[ridge_count - 1];
            double freedom = MAX(totals[PAIRS] - FREEDOM_COST * used, least_freedom);
            double error = residual / (freedom * freedom);
            if (error < least_error || (error == least_error && basis < chosen[0])) {
                least_error = error, chosen[0] = basis, chosen[1] = ridge;
                memcpy(best, fitted, size * sizeof best[0]);
            }
        }
    }
    unnest_rows(bases, slots, best, coefficients);
    return DONE;
}

// ---- The pointwise fit: each slot on the same slot of earlier days, for detail too fine for a basis.

#define POOLED_RIDGE 1.0  // In days. It pulls the whole day's coefficients towards PRIOR.
#define KNOT_RIDGE 8.0    // In days. It pulls each knot's coefficients towards the whole day's.
// A few days would be fitted too closely, so this many, over the number fitted, are added to both ridges.
// It was chosen by the RMSE in the first five weeks of real series.
#define YOUNG_RIDGE 80.0
// The coefficients before anything is learned: one regression on the first weeks of 186 real series.
static const double PRIOR[POINTWISE_COUNT] = {0.17,  -0.04, 0.09, 0.38,  0.11, 0.01, 0.11,
                                              -0.02, 0.49,  0.16, -0.06, 0.15, 0.11};

static double trace_of(const double sums[POINTWISE_SUMS]) {
    double trace = 0;
    for (int i = 0; i < POINTWISE_COUNT; sums += POINTWISE_COUNT + 1 - i++) trace += *sums;
    return trace;
}

// Gaussian elimination in the upper half, which needs no pivoting since the matrix is positive definite.
static void solve_towards(const double sums[POINTWISE_SUMS], double pull, const double prior[POINTWISE_COUNT],
                          double solution[POINTWISE_COUNT]) {
    enum { LAST = POINTWISE_COUNT };
    double rows[LAST][LAST + 1] = {{0}};
    for (int i = 0; i < LAST; i++) {
        for (int j = i; j <= LAST; j++) rows[i][j] = *sums++;
        rows[i][i] += pull;
        rows[i][LAST] += pull * prior[i];
    }
    for (int k = 0; k < LAST; k++)
        for (int i = k + 1; i < LAST; i++) {
            double multiplier = rows[k][i] / rows[k][k];
            for (int j = 0; j <= LAST; j++) rows[i][j] -= multiplier * rows[k][j];
        }
    for (int i = LAST - 1; i >= 0; i--) {
        for (int j = i + 1; j < LAST; j++) rows[i][LAST] -= rows[i][j] * solution[j];
        solution[i] = rows[i][LAST] / rows[i][i];
    }
}

void fit_pointwise(const double sums[DAY_KNOTS][POINTWISE_SUMS], double pairs,
                   double coefficients[DAY_KNOTS][POINTWISE_COUNT]) {
    double whole[POINTWISE_SUMS] = {0}, one_day[DAY_KNOTS], total = 0, pooled[POINTWISE_COUNT];
    double days = MAX(pairs, 1), youth = YOUNG_RIDGE / days;
    for (int knot = 0; knot < DAY_KNOTS; knot++) {
        for (int i = 0; i < POINTWISE_SUMS; i++) whole[i] += sums[knot][i];
        total += one_day[knot] = fabs(trace_of(sums[knot])) / (POINTWISE_COUNT * days) + 1e-9;
    }
    solve_towards(whole, (POOLED_RIDGE + youth) * total, PRIOR, pooled);
    for (int knot = 0; knot < DAY_KNOTS; knot++) {
        double pull = (KNOT_RIDGE + youth) * (one_day[knot] + 1e-3 * total / DAY_KNOTS);
        solve_towards(sums[knot], pull, pooled, coefficients[knot]);
    }
}
