// Errors that a day might bring: past days' own, each moved from its day's scale to this day's.
#include "kernel.h"

// A young series' errors are made up to this number with proxy errors, each taken with both signs.
enum { ENOUGH_DAYS = 28 };
#define LARGEST_PROXY_ERROR 2.0f  // in half-widths of the 90% band
#define PROXY_SIZE_RATIO 30       // The median proxy error counts as at least this part of the largest.

// A replicate takes this many parts in (this + days) of its variance from a second day. With few days, that
// fills the gaps between them; with many, it keeps the replicates distinct.
#define SMOOTHING_DAYS 6.0

#define LARGEST_STANDARD_ERROR 4.0  // in half-widths of the 90% band

// Gives an error over its day's scale, which is the half-width below and above.
EXPORT void standardise(int slots, const double error[slots], const double scale[2][slots],
                        double standard[slots]) {
    for (int slot = 0; slot < slots; slot++) {
        double ratio = error[slot] / (error[slot] < 0 ? scale[0][slot] : scale[1][slot]);
        standard[slot] = CLIP(ratio, -LARGEST_STANDARD_ERROR, LARGEST_STANDARD_ERROR);
    }
}

// Steele, Lea and Flood's SplitMix64.
static inline uint64_t next_random(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

static inline int random_below(uint64_t *state, int stop) { return (next_random(state) >> 32) * stop >> 32; }

// Returns a nearly Gaussian number of unit variance: the sum of four uniform ones.
static inline float random_weight(uint64_t *state) {
    uint64_t bits = next_random(state);
    int sum = (bits & 0xffff) + (bits >> 16 & 0xffff) + (bits >> 32 & 0xffff) + (bits >> 48);
    return (sum / 65535.0f - 2) * sqrtf(3);
}

// Returns the error at this place, or else at the first of some random places that has one.
static inline int error_at(int place, uint64_t state, int places, const int errors[places]) {
    while (errors[place] < 0) place = random_below(&state, places);
    return errors[place];
}

// Puts the proxy errors in the pool, with each sign. They give only shapes, so they are scaled until the
// median of their largest values is that of a day's errors.
static void add_proxies(int proxies, int slots, const float proxy_errors[proxies][slots],
                        const double scale[2][slots], double median_size, float pool[2 * proxies][slots]) {
    double sizes[ENOUGH_DAYS / 2] = {0};
    for (int proxy = 0; proxy < proxies; proxy++)
        for (int slot = 0; slot < slots; slot++) {
            double size = fabs(proxy_errors[proxy][slot]) / (scale[0][slot] + scale[1][slot]);
            sizes[proxy] = MAX(size, sizes[proxy]);
        }
    sort_rows(proxies, 1, (double(*)[1])sizes);
    double size = MAX(sizes[proxies / 2], sizes[proxies - 1] / PROXY_SIZE_RATIO);
    for (int slot = 0; slot < slots; slot++) {
        double factor = median_size / (size ? size : 1) / (scale[0][slot] + scale[1][slot]);
        for (int proxy = 0; proxy < proxies; proxy++) {
            float error = CLIP(factor * proxy_errors[proxy][slot], -LARGEST_PROXY_ERROR, LARGEST_PROXY_ERROR);
            pool[proxy][slot] = error;
            pool[proxies + proxy][slot] = -error;
        }
    }
}

// Draws a smoothed bootstrap of the `standard` errors, at `scale`: the half-widths below and above.
//
// A replicate picks an origin, which is a day on which a forecast was made, and takes the error that was made
// `horizon` days after it. With one seed it picks the same origin at every horizon, so its errors are those
// of a run of consecutive days. `rows` numbers the errors' days, which lie within `span` days of each other.
// `median_size` is the median of a day's largest standard error.
EXPORT Status draw_errors(int known, int proxy_days, int slots, int count,
                          const double standard[known][slots], const int64_t rows[known], int span,
                          int horizon, const float proxy_errors[proxy_days][slots], double median_size,
                          const double scale[2][slots], uint64_t seed, float errors[slots][count]) {
    int proxies = CLIP((ENOUGH_DAYS - known) / 2, 0, proxy_days), days = known + 2 * proxies;
    span = MAX(span, 1);
    if (!days) {
        memset(errors, 0, sizeof(float[slots][count]));
        return DONE;
    }
    SCRATCH(float, pool, [days][slots]);
    for (int day = 0; day < known; day++)
        for (int slot = 0; slot < slots; slot++) pool[day][slot] = standard[day][slot];
    proxy_errors += proxy_days - proxies;
    if (proxies) add_proxies(proxies, slots, proxy_errors, scale, median_size, pool + known);

    // The origins go round a ring. The proxy errors follow it, counted back from the latest.
    int places = span + 2 * proxies;
    SCRATCH(int, at_place, [places]);
    for (int place = 0; place < span; place++) at_place[place] = -1;
    for (int day = 0; day < known; day++) at_place[((rows[day] - horizon) % span + span) % span] = day;
    for (int place = 0; place < 2 * proxies; place++)
        at_place[span + place] = known + (place + (unsigned)horizon) % (2 * proxies);

    SCRATCH(float, sides, [2][slots]);
    SCRATCH(float, drawn, [slots]);
    for (int slot = 0; slot < slots; slot++) sides[0][slot] = scale[0][slot], sides[1][slot] = scale[1][slot];
    double share = SMOOTHING_DAYS / (SMOOTHING_DAYS + days);
    float first_weight = sqrt(1 - share);
    int offset = random_below(&seed, places);
    for (int replicate = 0; replicate < count; replicate++) {
        // The first origins are spread evenly, which leaves less to chance than drawing them does.
        int origin = ((int64_t)replicate * places + offset) / count, other = random_below(&seed, places);
        const float *first = pool[error_at(origin, next_random(&seed), places, at_place)];
        const float *second = pool[error_at(other, next_random(&seed), places, at_place)];
        float second_weight = random_weight(&seed) * sqrt(share);
        for (int slot = 0; slot < slots; slot++) {
            float error = first_weight * first[slot] + second_weight * second[slot];
            drawn[slot] = MIN(error, 0.0f) * sides[0][slot] + MAX(error, 0.0f) * sides[1][slot];
        }
        for (int slot = 0; slot < slots; slot++) errors[slot][replicate] = drawn[slot];
    }
    return DONE;
}
