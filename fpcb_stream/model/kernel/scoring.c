// How far a day's values lay outside the band that was published for it, for the coverage record.
#include "kernel.h"

enum { SLOTS_OUTSIDE, MEAN_WIDTH, LARGEST_EXCESS, EDGE_FIGURES };

// `curves` are the forecast, and then each level's lower and upper edge. A value is NaN where unobserved.
// Gives each level's figures and the slots that it missed, and returns the forecast's sum of squared errors.
EXPORT double score_edges(int levels, int slots, const double curves[1 + 2 * levels][slots],
                          const double values[slots], double figures[levels][EDGE_FIGURES],
                          bool missed[levels][slots]) {
    for (int level = 0; level < levels; level++) {
        const double *lower = curves[1 + 2 * level], *upper = curves[2 + 2 * level];
        double outside = 0, widths = 0, largest = 0;
        for (int slot = 0; slot < slots; slot++) {
            double excess = MAX(lower[slot] - values[slot], values[slot] - upper[slot]);
            outside += missed[level][slot] = excess > 0;
            widths += upper[slot] - lower[slot];
            largest = MAX(excess, largest);
        }
        figures[level][SLOTS_OUTSIDE] = outside;
        figures[level][MEAN_WIDTH] = widths / slots;
        figures[level][LARGEST_EXCESS] = largest;
    }
    double squares = 0;
    for (int slot = 0; slot < slots; slot++)
        squares += isnan(values[slot]) ? 0 : pow(curves[0][slot] - values[slot], 2);
    return squares;
}
