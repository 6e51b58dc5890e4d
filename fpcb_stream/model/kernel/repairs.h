// The search for repairs. Each part is given the usable days alone, oldest first.
#pragma once
#include "history.h"

// ---- units.c

// Returns how many changes of unit there are, and sets the row and the ratio of each, oldest first.
// `rows` says where the days lie in the history. The `unusual` ones are passed over.
Status find_unit_changes(int days, int slots, const double curves[days][slots], const int rows[days],
                         const bool unusual[days], int32_t change_rows[days], double ratios[days]);

// ---- glitches.c. This and the next set what they find in `found`, and clear nothing.

// On a day that is `typed`, only an error code is a glitch.
Status find_glitches(int days, int slots, const double curves[days][slots], const bool typed[days],
                     bool found[days][slots]);

// ---- stretches.c

// No stretch that touches an `unusual` day is implausible. `found` must start clear.
Status find_implausible(int days, int slots, const double curves[days][slots],
                        const bool observed[days][slots], const bool unusual[days], bool found[days][slots]);
