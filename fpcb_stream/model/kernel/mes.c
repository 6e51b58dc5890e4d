// The outline of a minimum entropy set of replicates, and the bend that it gives to the network's shape.
#include "distributions.h"

enum {
    REFERENCES = 128,  // Neighbours are sought among an even sample of at most this many replicates.
    CANDIDATES = 5,    // This many of the outermost are examined for each replicate that is dropped.
    GROUP_SIZE = 8,    // Where a tail starts is judged by the extremes of groups of this many replicates.
    HALVINGS = 8,      // The range in which it lies is halved this often.
};
#define LEAST_BEND 0.3
#define GREATEST_BEND 3.0

// Finds the `dropped` points with the greatest local entropy, which rises with the distance to the nearest
// neighbours. It is a tenth of the work to seek them only among the outermost.
static Status find_least_dense(int dimensions, int count, const float points[dimensions][count], int dropped,
                               int sparse[dropped]) {
    SCRATCH(float, keys, [count]);
    SCRATCH(int, by_norm, [count]);
    CLEAR(keys);
    for (int axis = 0; axis < dimensions; axis++)
        for (int point = 0; point < count; point++) keys[point] += points[axis][point] * points[axis][point];
    TRY(order_by(count, keys, by_norm));

    int candidates = MIN(CANDIDATES * dropped, count), step = (count + REFERENCES - 1) / REFERENCES;
    int references = (count + step - 1) / step, *outermost = by_norm + count - candidates;
    int columns = (candidates + FLOAT_LANES - 1) / FLOAT_LANES * FLOAT_LANES;
    SCRATCH(float, outer, [columns]);
    SCRATCH(float, squares, [references][columns]);
    CLEAR(outer);
    CLEAR(squares);
    for (int axis = 0; axis < dimensions; axis++) {
        for (int each = 0; each < candidates; each++) outer[each] = points[axis][outermost[each]];
        for (int reference = 0; reference < references; reference++) {
            float place = points[axis][reference * step];
            for (int each = 0; each < columns; each++)
                squares[reference][each] += (outer[each] - place) * (outer[each] - place);
        }
    }
    int neighbours = MIN((int)lround(sqrt(2 * references)) + 1, references);
    sort_ends(references, columns, neighbours, squares);

    SCRATCH(int, by_entropy, [candidates]);
    CLEAR(keys);
    for (int neighbour = 0; neighbour < neighbours; neighbour++)
        for (int each = 0; each < candidates; each++) keys[each] += sqrtf(squares[neighbour][each]);
    TRY(order_by(candidates, keys, by_entropy));
    for (int each = 0; each < dropped; each++) sparse[each] = outermost[by_entropy[candidates - 1 - each]];
    return DONE;
}

// Returns about the least number that no more than `wanted` of these values pass. None is negative.
static float find_start(int count, const float values[count], double wanted) {
    uint32_t greatest = 0;  // Such floats are in the order of their bits.
    for (int index = 0; index < count; index++) greatest = MAX(bits_of(values[index]), greatest);
    float start = float_of(greatest), step = start;
    for (int halving = 0; halving < HALVINGS; halving++) {
        step /= 2;
        int beyond = 0;
        for (int index = 0; index < count; index++) beyond += values[index] > start - step;
        start -= beyond <= wanted ? step : 0;
    }
    return start;
}

// Returns the mean of the `tail` greatest of the values times `sign`, where any below zero counts as zero.
// A column is a group, and `wanted` groups are expected to have a value in the tail.
//
// That mean is the least, over every start, of the start plus the values' excess over it divided by `tail`.
// So it is enough to know roughly where the tail starts, and nothing need be sorted.
static float tail_mean(int groups, const float values[GROUP_SIZE][groups], float sign, int tail,
                       double wanted, float extremes[restrict groups]) {
    for (int group = 0; group < groups; group++) {
        float extreme = 0;
        for (int row = 0; row < GROUP_SIZE; row++) extreme = MAX(sign * values[row][group], extreme);
        extremes[group] = extreme;
    }
    float start = find_start(groups, extremes, wanted), excess = 0;
#pragma omp simd reduction(+ : excess)
    for (int group = 0; group < groups; group++) {
        float sum = 0;
        for (int row = 0; row < GROUP_SIZE; row++) sum += MAX(sign * values[row][group] - start, 0.0f);
        excess += sum;
    }
    return start + excess / tail;
}

// Gives how far the errors reach below and above zero in each slot: the mean of the outermost `tail`, once
// the least dense are dropped. Density is measured among the errors' coefficients in the `basis`.
EXPORT Status mes_outline(int slots, int count, int dimensions, const float errors[slots][count],
                          const float basis[dimensions][slots], int dropped, int tail,
                          double reach[2][slots]) {
    dropped = CLIP(dropped, 0, count);
    SCRATCH(int, sparse, [dropped + 1]);
    if (dropped) {
        SCRATCH(float, points, [dimensions][count]);
        CLEAR(points);
        add_productf(dimensions, slots, count, basis, errors, points);
        TRY(find_least_dense(dimensions, count, points, dropped, sparse));
    }
    int groups = (count / (GROUP_SIZE * 8) + 1) * 8;  // They fill whole vectors on any processor.
    double wanted = 0.5 + groups * (1 - pow(1 - 1.0 / groups, tail));
    SCRATCH(float, kept, [GROUP_SIZE * groups]);
    SCRATCH(float, extremes, [groups]);
    CLEAR(kept);
    for (int slot = 0; slot < slots; slot++) {
        memcpy(kept, errors[slot], sizeof(float[count]));
        for (int each = 0; each < dropped; each++) kept[sparse[each]] = 0;
        for (int side = 0; side < 2; side++)
            reach[side][slot] = tail_mean(groups, (void *)kept, side ? 1 : -1, tail, wanted, extremes);
    }
    return DONE;
}

// Moves the network's `sides` towards the outline's `reach`, and keeps the mean of its `scale`. All three are
// multiples of `unit`. The factors are the reach's ratios to the scale, smoothed and raised to `power`.
EXPORT Status bend_sides(int levels, int slots, const double reach[2][slots], const double scale[2][slots],
                         const double centre[slots], double unit, const double limits[2], double power,
                         const double smoother[slots][slots], double sides[2][levels][slots]) {
    // Where a limit leaves less room than the scale, errors cannot fill it, and so say nothing of it.
    SCRATCH(bool, has_room, [2][slots]);
    double reached = 0, expected = 0;
    for (int side = 0; side < 2; side++)
        for (int slot = 0; slot < slots; slot++)
            if ((has_room[side][slot] = fabs(limits[side] - centre[slot]) / unit > scale[side][slot])) {
                reached += reach[side][slot];
                expected += scale[side][slot];
            }
    double usual = reached ? reached / expected : 1;

    SCRATCH(double, logs, [2][slots]);
    SCRATCH(double, factors, [2][slots]);
    CLEAR(factors);
    for (int side = 0; side < 2; side++)
        for (int slot = 0; slot < slots; slot++) {
            double ratio = reach[side][slot] / scale[side][slot] / usual;
            logs[side][slot] = has_room[side][slot] ? power * log(CLIP(ratio, LEAST_BEND, GREATEST_BEND)) : 0;
        }
    add_product(2, slots, slots, logs, smoother, factors);

    double before = 0, after = 0;
    for (int side = 0; side < 2; side++)
        for (int slot = 0; slot < slots; slot++) {
            factors[side][slot] = exp(factors[side][slot]);
            before += scale[side][slot];
            after += scale[side][slot] * factors[side][slot];
        }
    for (int side = 0; side < 2; side++)
        for (int level = 0; level < levels; level++)
            for (int slot = 0; slot < slots; slot++)
                sides[side][level][slot] *= factors[side][slot] * (before / after);
    return DONE;
}
