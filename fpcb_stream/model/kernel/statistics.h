// Summaries of a list of doubles, which holds at least one value and no NaN.
#pragma once
#include "kernel.h"

// A curve's least and greatest values, and its sum.
typedef struct {
    double low, high, sum;
} Outline;

Outline outline_of(size_t count, const double values[count]);

// These reorder the values. Ranks start at 0, and a quantile is interpolated between two of them.
double at_rank(int count, double values[count], int rank);
double quantile_of(int count, double values[count], double share);
double median_of(int count, double values[count]);

// Sets each slot of `median` to the median of that slot in these rows of `curves`.
Status median_curve(int slots, const double curves[][slots], int count, const int rows[count],
                    double median[slots]);
