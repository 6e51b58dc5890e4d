// The network that shapes a band. training/layers.py is the same in PyTorch, and a test compares the two.
//
// Every slot goes through the same layers. In each block it also sees its neighbours, and the mean and the
// maximum over the day, so one set of weights serves any grid.
#include "features.h"

enum {
    TRAINED_LEVEL_COUNT = 5,
    MEDIAN_LEVEL = 0,
    SCALE_LEVEL = 2,  // The trained level whose half-widths are the scale.
    MIXERS = 3,  // A slot sees the hour before, the hour after and the hours around.
    POSITION_INPUTS = 3,
    GATED_TERMS = 6,
    LINEAR_TERMS = 3 + GATED_TERMS,  // Each three are for the shift, the scale below and the scale above.
    EXTREME_PAIRS = 8,
    BOUNDS_PAIR = 4,
    TAIL_PAIRS = 3,
};

// Where each of the head's outputs lies. Any number of quantiles follow the first three groups, so the other
// groups are counted from the end. Where a group has an output for each side, the one below comes first.
enum {
    HEAD_SHIFT = 0,
    HEAD_SCALES = 1,
    HEAD_STEPS = 3,  // From each trained level to the next.
    HEAD_QUANTILES = HEAD_STEPS + 2 * (TRAINED_LEVEL_COUNT - 1),
    HEAD_SLOPES = -2,  // Of the half-widths, past their soft bounds.
    HEAD_MARGINS = HEAD_SLOPES - 2,  // From the values seen to the soft bounds.
    HEAD_GATES = HEAD_MARGINS - GATED_TERMS,
    HEAD_PULLS = HEAD_GATES - 2 * EXTREME_PAIRS,
    HEAD_FIXED_OUTPUTS = HEAD_QUANTILES - HEAD_PULLS,
};

// A slot's own unit is this blend of the mean sizes of its errors.
static const float BLEND[FADING_MEANS] = {0.05f, 0.1f, 0.2f, 0.2f, 0.1f, 0.25f, 0.1f, 0};
static const float FIRST_STEPS[TRAINED_LEVEL_COUNT - 1] = {-1.1f, -1.7f, -1.8f, -0.9f};
// Pairs of low and high curves, to which an edge can be drawn, and those that may lie near the bounds.
static const int EXTREMES[EXTREME_PAIRS][2] = {
    {SLOT_MONTH_Q0, SLOT_MONTH_Q100},
    {SLOT_ALIKE_Q0, SLOT_ALIKE_Q100},
    {SLOT_WINDOW_Q1, SLOT_WINDOW_Q99},
    {SLOT_WINDOW_Q7, SLOT_WINDOW_Q93},
    [BOUNDS_PAIR] = {SLOT_LEAST_VALUE, SLOT_GREATEST_VALUE},
    {SLOT_ERRORS_Q1_5, SLOT_ERRORS_Q98_5},
    {SLOT_NEAREST_Q0, SLOT_NEAREST_Q100},
    {SLOT_MEAN_UNLIKE, SLOT_MEAN_UNLIKE},
};
static const int TAILS[TAIL_PAIRS] = {0, 2, 3};

// The sizes of the layers. Each matrix of weights has a row for each input.
typedef struct {
    int slots, features, channels, inner, shared, context;
} Widths;

// Adds the product of `rows` rows of inputs and a matrix of weights to as many rows of sums.
static void add_layer(int rows, int inputs, int outputs, const void *given, const void *weights, void *sums) {
    add_productf(rows, inputs, outputs, given, weights, sums);
}

// Copies the first row to all the others.
static void repeat_first_row(int rows, int columns, float values[rows][columns]) {
    for (int row = 1; row < rows; row++) memcpy(values[row], values[0], sizeof values[0]);
}

static void silu(size_t count, float values[count]) {
    for (size_t i = 0; i < count; i++) values[i] /= 1 + fast_expf(-CLIP(values[i], -40.0f, INFINITY));
}

static inline float softplus(float value) {
    return MAX(0.0f, value) + fast_logf(1 + fast_expf(-MIN(fabsf(value), 30.0f)));
}

// Makes what every slot is told of the day as a whole.
static Status find_context(Widths widths, const float features[][widths.slots], int count,
                           const float day[count], const float *weights, const float *bias, float *context) {
    SCRATCH(float, inputs, [count + 2 * TAIL_PAIRS]);
    memcpy(inputs, day, sizeof(float) * count);
    // A series that often comes near its least or greatest value probably cannot pass it.
    for (int tail = 0; tail < TAIL_PAIRS; tail++)
        for (int side = 0; side < 2; side++) {
            const float *near = features[EXTREMES[TAILS[tail]][side]];
            const float *bound = features[EXTREMES[BOUNDS_PAIR][side]];
            float gap = INFINITY;
            for (int slot = 0; slot < widths.slots; slot++) gap = MIN(gap, fabsf(near[slot] - bound[slot]));
            inputs[count + 2 * tail + side] = logf(gap + 0.02f) / 2;
        }
    memcpy(context, bias, sizeof(float) * widths.context);
    add_layer(1, count + 2 * TAIL_PAIRS, widths.context, inputs, weights, context);
    silu(widths.context, context);
    return DONE;
}

// Finds each slot's own unit, and adds the features in that unit to the channels and to the linear terms.
// The channels take them compressed, so the linear terms carry the sizes that those cannot.
static Status add_features(Widths widths, const float features[][widths.slots], const float *input_weights,
                           const float *size_weights, const float *linear_weights, float units[widths.slots],
                           void *hidden, void *linear) {
    int slots = widths.slots, count = widths.features;
    SCRATCH(float, local, [slots * count]);
    SCRATCH(float, compressed, [slots * count]);
    SCRATCH(float, logs, [slots * (FADING_MEANS + 1)]);
    for (int slot = 0; slot < slots; slot++) {
        float unit = 0.1f, *sizes = logs + slot * (FADING_MEANS + 1);
        for (int mean = 0; mean < FADING_MEANS; mean++) {
            unit += BLEND[mean] * features[SLOT_SIZE_DAYS + mean][slot];
            sizes[mean] = features[SLOT_SIZE_DAYS + mean][slot] + 0.03f;
        }
        units[slot] = sizes[FADING_MEANS] = unit;
        for (int feature = 0; feature < count; feature++)
            local[slot * count + feature] = features[feature][slot] * (1 / unit);
    }
    for (int i = 0; i < slots * (FADING_MEANS + 1); i++) logs[i] = fast_logf(logs[i]);
    for (int i = 0; i < slots * count; i++) {
        compressed[i] = local[i] / sqrtf(fabsf(local[i]) + 2);
        local[i] = 0.2f * CLIP(local[i], -60.0f, 60.0f);
    }
    add_layer(slots, count, widths.channels, compressed, input_weights, hidden);
    add_layer(slots, FADING_MEANS + 1, widths.channels, logs, size_weights, hidden);
    add_layer(slots, count, LINEAR_TERMS, local, linear_weights, linear);
    return DONE;
}

// Moves and scales one slot's channels to a mean of 0 and a variance of 1.
static void normalise(int channels, const float values[channels], float normal[restrict channels]) {
    float sum = 0;
    #pragma omp simd reduction(+ : sum)
    for (int channel = 0; channel < channels; channel++) sum += values[channel];
    for (int channel = 0; channel < channels; channel++) normal[channel] = values[channel] - sum / channels;
    float factor = 1 / sqrtf(dotf(channels, normal, normal) / channels + 1e-5f);
    for (int channel = 0; channel < channels; channel++) normal[channel] *= factor;
}

static Status add_block(Widths widths, const float *mixers, const float *context, const float *local_weights,
                        const float *whole_weights, const float *bias, const float *out_weights,
                        float hidden[widths.slots][widths.channels]) {
    int slots = widths.slots, channels = widths.channels, shared = widths.shared;
    SCRATCH(float, normal, [slots][channels]);
    SCRATCH(float, shown, [slots][shared]);  // The channels that a slot's neighbours see.
    SCRATCH(float, near, [slots][MIXERS * shared]);
    SCRATCH(float, whole, [2 * channels + widths.context]);  // The day's means, maxima and context.
    SCRATCH(float, inner, [slots][widths.inner]);
    for (int channel = 0; channel < channels; channel++)
        whole[channel] = 0, whole[channels + channel] = -INFINITY;
    memcpy(whole + 2 * channels, context, sizeof(float) * widths.context);
    for (int slot = 0; slot < slots; slot++) {
        normalise(channels, hidden[slot], normal[slot]);
        memcpy(shown[slot], normal[slot], sizeof shown[0]);
        for (int channel = 0; channel < channels; channel++) {
            whole[channel] += normal[slot][channel] * (1.0f / slots);
            whole[channels + channel] = MAX(whole[channels + channel], normal[slot][channel]);
        }
    }
    CLEAR(near);
    add_layer(slots * MIXERS, slots, shared, mixers, shown, near);

    memcpy(inner[0], bias, sizeof inner[0]);
    add_layer(1, 2 * channels + widths.context, widths.inner, whole, whole_weights, inner);
    repeat_first_row(slots, widths.inner, inner);
    add_layer(slots, channels, widths.inner, normal, local_weights, inner);
    add_layer(slots, MIXERS * shared, widths.inner, near, local_weights + channels * widths.inner, inner);
    silu((size_t)slots * widths.inner, (float *)inner);
    add_layer(slots, widths.inner, channels, inner, out_weights, hidden);
    return DONE;
}

// Writes each column of `values` as a row, so that the loops that read the head can run along the slots.
static void transpose(int rows, int columns, const float values[rows][columns], float result[columns][rows]) {
    for (int row = 0; row < rows; row++)
        for (int column = 0; column < columns; column++) result[column][row] = values[row][column];
}

// Gates the later linear terms by the head, and adds them to the first three.
static void gate_terms(int slots, const float head_end[][slots], float terms[restrict LINEAR_TERMS][slots]) {
    for (int gate = 0; gate < GATED_TERMS; gate++) {
        float *restrict sum = terms[gate % 3], *restrict term = terms[3 + gate];
        for (int slot = 0; slot < slots; slot++)
            sum[slot] += term[slot] * fast_tanhf(head_end[HEAD_GATES + gate][slot]);
    }
}

// Returns how far a curve lies past the shifted forecast on one side, or 0.
static inline float room_to(float curve, float shift, int side) {
    return MAX(0.0f, side ? curve - shift : shift - curve);
}

// Finds one side's scale, which can be drawn to where earlier days' extremes lay, such as a clear sky's curve
// or a ceiling. `sums` is scratch memory.
static void find_scale(int slots, int side, const float features[][slots], const float head[][slots],
                       const float head_end[][slots], const float *terms, const float *units,
                       const float *shift, float sums[restrict 2][slots], float scale[restrict slots]) {
    for (int slot = 0; slot < slots; slot++) {
        float size = fast_expf(CLIP(1.2f + head[HEAD_SCALES + side][slot], -5.0f, 5.0f)) + terms[slot];
        sums[0][slot] = scale[slot] = softplus(4 * size) / 4 * units[slot] + 0.01f;
        sums[1][slot] = 1;
    }
    for (int pair = 0; pair < EXTREME_PAIRS; pair++) {
        const float *extreme = features[EXTREMES[pair][side]];
        const float *pulls = head_end[HEAD_PULLS + 2 * pair + side];
        #pragma omp simd
        for (int slot = 0; slot < slots; slot++) {
            float pull = fast_expf(CLIP(2 * pulls[slot] - 2, -30.0f, 8.0f));
            sums[0][slot] += pull * MIN(room_to(extreme[slot], shift[slot], side), 3 * scale[slot]);
            sums[1][slot] += pull;
        }
    }
    for (int slot = 0; slot < slots; slot++) scale[slot] = sums[0][slot] / sums[1][slot] + 0.01f;
}

// Writes one side's half-widths at every trained level, stepping outwards from the scale's level.
static void find_half_widths(int slots, int side, const float head[][slots], const float scale[slots],
                             double widths[restrict TRAINED_LEVEL_COUNT][slots]) {
    for (int slot = 0; slot < slots; slot++) widths[SCALE_LEVEL][slot] = scale[slot];
    for (int way = -1; way <= 1; way += 2)
        for (int level = SCALE_LEVEL + way; level >= 0 && level < TRAINED_LEVEL_COUNT; level += way) {
            int step = MIN(level, level - way);
            #pragma omp simd
            for (int slot = 0; slot < slots; slot++) {
                float size = softplus(head[HEAD_STEPS + 2 * step + side][slot] + FIRST_STEPS[step]);
                widths[level][slot] = widths[level - way][slot] * fast_expf(way * MIN(2.0f, size));
            }
        }
}

// Finds where one side starts to grow more slowly, just outside the values seen, and its slope from there.
static void find_soft_bound(int slots, int side, const float features[][slots], const float head_end[][slots],
                            const float *shift, double *restrict bounds, double *restrict slopes) {
    for (int slot = 0; slot < slots; slot++) {
        float margin = 0.1f * fast_expf(2 * CLIP(head_end[HEAD_MARGINS + side][slot], -1.0f, 2.5f));
        bounds[slot] = room_to(features[EXTREMES[BOUNDS_PAIR][side]][slot], shift[slot], side) + margin;
        slopes[slot] = 0.52f + 0.48f * fast_tanhf(2 * head_end[HEAD_SLOPES + side][slot]);
    }
}

// Writes one level's half-widths as they are past their soft bounds, and returns their sum.
static double soften(int slots, int level, const double sides[2][TRAINED_LEVEL_COUNT][slots],
                     const double soft_bounds[2][2][1][slots], double result[2][slots]) {
    double sum = 0;
    for (int side = 0; side < 2; side++)
        for (int slot = 0; slot < slots; slot++) {
            double width = sides[side][level][slot], excess = MAX(0.0, width - soft_bounds[0][side][0][slot]);
            sum += result[side][slot] = width + (soft_bounds[1][side][0][slot] - 1) * excess;
        }
    return sum;
}

// The first half of the head's quantiles are multiples of the scale below, and the rest of the scale above.
// They are put in order, and each half is kept to its own side of the median, which is zero.
static void find_quantiles(int slots, int count, const float head[][slots], const float first[count],
                           const double scales[2][slots], double quantiles[count + 1][slots]) {
    int below = count / 2;
    for (int i = 0; i < count; i++)
        for (int slot = 0; slot < slots; slot++)
            quantiles[i][slot] = scales[i >= below][slot] * (head[HEAD_QUANTILES + i][slot] + first[i]);
    sort_rows(count, slots, quantiles);
    for (int slot = 0; slot < slots; slot++) {
        for (int i = count; i > below; i--) quantiles[i][slot] = MAX(0.0, quantiles[i - 1][slot]);
        for (int i = 0; i < below; i++) quantiles[i][slot] = MIN(0.0, quantiles[i][slot]);
        quantiles[below][slot] = 0;
    }
}

// Runs the network on one day's features. The last six arrays are the fields of NetworkOutput. Returns
// whether the features and the weights were enough for the layers.
EXPORT Status run_network(
    int slots, int count, int day_count, int channels, int inner, int contexts, int local_inputs, int blocks,
    int shares, const float features[count][slots], const float day[day_count],
    const float mixers[MIXERS * slots][slots], const float positions[slots][POSITION_INPUTS],
    const float day_weights[day_count + 2 * TAIL_PAIRS][contexts], const float day_bias[contexts],
    const float context_weights[contexts][channels], const float input_weights[count][channels],
    const float sizes_weights[FADING_MEANS + 1][channels],
    const float positions_weights[POSITION_INPUTS][channels], const float input_bias[channels],
    const float linear_weights[count][LINEAR_TERMS], const float local_weights[blocks][local_inputs][inner],
    const float whole_weights[blocks][2 * channels + contexts][inner], const float bias[blocks][inner],
    const float out_weights[blocks][inner][channels], const float first_quantiles[shares],
    const float head_weights[channels][HEAD_FIXED_OUTPUTS + shares],
    const float head_bias[HEAD_FIXED_OUTPUTS + shares], double shift[slots],
    double sides[2][TRAINED_LEVEL_COUNT][slots], double soft_bounds[2][2][1][slots],
    double quantiles[shares + 1][slots], double scale[2][slots], double median_size[1]) {
    Widths widths = {slots, count, channels, inner, (local_inputs - channels) / MIXERS, contexts};
    if (!slots || count < SLOT_FEATURES || widths.shared < 1 || widths.shared > channels) return false;
    int outputs = HEAD_FIXED_OUTPUTS + shares;

    SCRATCH(float, context, [contexts]);
    SCRATCH(float, units, [slots]);
    SCRATCH(float, hidden, [slots][channels]);
    SCRATCH(float, linear, [slots][LINEAR_TERMS]);
    SCRATCH(float, last, [slots][outputs]);
    TRY(find_context(widths, features, day_count, day, day_weights[0], day_bias, context));
    memcpy(hidden[0], input_bias, sizeof hidden[0]);
    add_layer(1, contexts, channels, context, context_weights, hidden);
    repeat_first_row(slots, channels, hidden);
    add_layer(slots, POSITION_INPUTS, channels, positions, positions_weights, hidden);
    CLEAR(linear);
    TRY(add_features(widths, features, input_weights[0], sizes_weights[0], linear_weights[0], units, hidden,
                     linear));
    for (int block = 0; block < blocks; block++)
        TRY(add_block(widths, mixers[0], context, local_weights[block][0], whole_weights[block][0],
                      bias[block], out_weights[block][0], hidden));
    memcpy(last[0], head_bias, sizeof last[0]);
    repeat_first_row(slots, outputs, last);
    add_layer(slots, channels, outputs, hidden, head_weights, last);

    SCRATCH(float, head, [outputs][slots]);
    SCRATCH(float, terms, [LINEAR_TERMS][slots]);
    SCRATCH(float, shifts, [slots]);
    SCRATCH(float, own_scale, [slots]);
    SCRATCH(float, sums, [2][slots]);
    transpose(slots, outputs, last, head);
    transpose(slots, LINEAR_TERMS, linear, terms);
    gate_terms(slots, head + outputs, terms);
    for (int slot = 0; slot < slots; slot++)
        shift[slot] = shifts[slot] = (head[HEAD_SHIFT][slot] + terms[0][slot]) * units[slot];
    for (int side = 0; side < 2; side++) {
        find_scale(slots, side, features, head, head + outputs, terms[1 + side], units, shifts, sums,
                   own_scale);
        find_half_widths(slots, side, head, own_scale, sides[side]);
        find_soft_bound(slots, side, features, head + outputs, shifts, soft_bounds[0][side][0],
                        soft_bounds[1][side][0]);
    }
    median_size[0] = soften(slots, MEDIAN_LEVEL, sides, soft_bounds, scale);
    median_size[0] /= soften(slots, SCALE_LEVEL, sides, soft_bounds, scale);
    find_quantiles(slots, shares, head, first_quantiles, scale, quantiles);
    return true;
}
