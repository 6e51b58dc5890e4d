// A series' response to its covariates, which is piecewise linear in each and in its last hours.
// covariates/response.py fits the coefficients.
#include "kernel.h"

#define RESPONSE_INERTIA_HOURS 4.0  // The memory of a fading mean, as a building's of the weather.
#define RESPONSE_REACH 0.5  // How far it is carried past the values seen, as a share of their range.
enum { RESPONSE_BENDS = 4, RESPONSE_TERMS = 2 * (1 + RESPONSE_BENDS) };

// Writes one covariate's terms on one day. Its `quantiles` are its least value, its bends and its greatest.
static void find_response_terms(int slots, double kept, const double values[slots],
                                const double quantiles[RESPONSE_BENDS + 2], double terms[restrict][slots]) {
    double least = quantiles[0], span = quantiles[RESPONSE_BENDS + 1] - least;
    double factor = isnormal(span) ? 1 / span : 0;  // The inverse of a smaller span may be infinite.
    double *lately = terms[1 + RESPONSE_BENDS], sum = 0, weight = 0;
    for (int slot = 0; slot < slots; slot++)
        terms[0][slot] = CLIP((values[slot] - least) * factor, -RESPONSE_REACH, 1 + RESPONSE_REACH);
    for (int slot = 0; slot < slots; slot++) {
        sum = kept * sum + terms[0][slot], weight = kept * weight + 1;
        lately[slot] = sum / weight;
    }
    for (int bent = 0; bent < RESPONSE_TERMS; bent += 1 + RESPONSE_BENDS)
        for (int bend = 1; bend <= RESPONSE_BENDS; bend++)
            for (int slot = 0; slot < slots; slot++)
                terms[bent + bend][slot] = MAX(0.0, terms[bent][slot] - (quantiles[bend] - least) * factor);
}

EXPORT void response_terms(int days, int count, int slots, double slot_hours,
                           const double covariates[days][count][slots],
                           const double quantiles[count][RESPONSE_BENDS + 2],
                           double terms[days][count][RESPONSE_TERMS][slots]) {
    double kept = exp(-slot_hours / RESPONSE_INERTIA_HOURS);
    for (int day = 0; day < days; day++)
        for (int each = 0; each < count; each++)
            find_response_terms(slots, kept, covariates[day][each], quantiles[each], terms[day][each]);
}

// Writes each covariate's effect on each day, which is NaN where the covariate is.
EXPORT Status respond(int days, int count, int slots, double slot_hours,
                      const double covariates[days][count][slots],
                      const double quantiles[count][RESPONSE_BENDS + 2],
                      const double coefficients[count][RESPONSE_TERMS][slots],
                      double effects[days][count][slots]) {
    SCRATCH(double, terms, [RESPONSE_TERMS][slots]);
    double kept = exp(-slot_hours / RESPONSE_INERTIA_HOURS);
    memset(effects, 0, sizeof(double[days][count][slots]));
    for (int day = 0; day < days; day++)
        for (int each = 0; each < count; each++) {
            find_response_terms(slots, kept, covariates[day][each], quantiles[each], terms);
            for (int term = 0; term < RESPONSE_TERMS; term++)
                for (int slot = 0; slot < slots; slot++)
                    effects[day][each][slot] += coefficients[each][term][slot] * terms[term][slot];
        }
    return DONE;
}
