// Packs and unpacks the rows of a table of days. store/format/table_codec.py describes the stored form.
#include "kernel.h"

// What is known of each column: where its cell lies in a row, its bytes, and whether it is a curve.
enum { CELL_OFFSET, CELL_BYTES, CELL_IS_CURVE, CELL_FACTS };

// Any other form is 8 times the decimals, plus the bytes of each integer.
enum { FORM_BLANK = 0, FORM_AS_IT_IS = 255, MOST_DECIMALS = 6, WIDEST_INTEGER = 6 };
enum { CHECKSUM_BYTES = 4 };
enum { ROWS_ARE_WHOLE, WRONG_CHECKSUM, WRONG_COLUMNS };

static const double POWERS_OF_TEN[MOST_DECIMALS + 1] = {1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6};

// The least integer of each width stands for NaN.
static inline int64_t gap_mark(int width) { return -((int64_t)1 << (8 * width - 1)); }

static inline double double_at(const uint8_t *cell, int index) {
    double value;
    memcpy(&value, cell + sizeof value * index, sizeof value);
    return value;
}

static bool cells_fit(int columns, const int32_t cells[columns][CELL_FACTS], int row_bytes) {
    int64_t end = 0;
    for (int column = 0; column < columns; column++) {
        if (cells[column][CELL_OFFSET] < end || cells[column][CELL_BYTES] < 0) return false;
        end = (int64_t)cells[column][CELL_OFFSET] + cells[column][CELL_BYTES];
    }
    return end <= row_bytes;
}

// ---- Packing

// Returns the largest size of the values as multiples of 1 / scale, or infinity if that would lose a bit.
static double largest_multiple(int count, const uint8_t *cell, double scale) {
    double largest = 0;
    for (int index = 0; index < count; index++) {
        double value = double_at(cell, index), whole = rint(value * scale);
        if (isnan(value)) continue;
        bool is_negative_zero = value == 0 && signbit(value);
        if (whole / scale != value || is_negative_zero) return INFINITY;
        largest = MAX(largest, fabs(whole));
    }
    return largest;
}

// Returns the form with the fewest decimals, and then the narrowest integers, that holds a curve exactly.
static int narrowest_form(int count, const uint8_t *cell) {
    for (int decimals = 0; decimals <= MOST_DECIMALS; decimals++) {
        double largest = largest_multiple(count, cell, POWERS_OF_TEN[decimals]);
        for (int width = 1; width <= WIDEST_INTEGER; width++)
            if (largest < -gap_mark(width)) return 8 * decimals + width;
    }
    return FORM_AS_IT_IS;
}

// Returns the number of bytes that it wrote.
static int pack_cell(int form, int bytes, const uint8_t *cell, uint8_t *packed) {
    if (form == FORM_BLANK) return 0;
    if (form == FORM_AS_IT_IS) {
        memcpy(packed, cell, bytes);
        return bytes;
    }
    int count = bytes / 8, width = form % 8;
    for (int index = 0; index < count; index++) {
        double value = double_at(cell, index);
        int64_t whole = isnan(value) ? gap_mark(width) : (int64_t)rint(value * POWERS_OF_TEN[form / 8]);
        memcpy(packed + index * width, &whole, width);
    }
    return count * width;
}

// Writes each row's forms and cells, and how many bytes those take. The checksum is left to the caller.
EXPORT int pack_rows(int days, int row_bytes, int columns, const int32_t cells[columns][CELL_FACTS],
                     const uint8_t blank[row_bytes], const uint8_t table[days][row_bytes],
                     uint8_t packed[days][columns + row_bytes], int32_t lengths[days]) {
    if (!cells_fit(columns, cells, row_bytes)) return WRONG_COLUMNS;
    for (int day = 0; day < days; day++) {
        lengths[day] = columns;
        for (int column = 0; column < columns; column++) {
            int offset = cells[column][CELL_OFFSET], bytes = cells[column][CELL_BYTES], form = FORM_BLANK;
            const uint8_t *cell = table[day] + offset;
            if (memcmp(cell, blank + offset, bytes))
                form = cells[column][CELL_IS_CURVE] ? narrowest_form(bytes / 8, cell) : FORM_AS_IT_IS;
            packed[day][column] = form;
            lengths[day] += pack_cell(form, bytes, cell, packed[day] + lengths[day]);
        }
    }
    return ROWS_ARE_WHOLE;
}

// Marks the rows in which two tables differ.
EXPORT void compare_rows(int days, int row_bytes, const uint8_t before[days][row_bytes],
                         const uint8_t after[days][row_bytes], bool differs[days]) {
    for (int day = 0; day < days; day++) differs[day] = memcmp(before[day], after[day], row_bytes) != 0;
}

// ---- Unpacking

// Each integer is read as the top bytes of a word, and shifted down with its sign. That is one load if the
// bytes before `packed` may be read.
static void widen(int form, int count, const uint8_t *packed, uint8_t *cell, bool may_read_before) {
    int width = form % 8, spare = 8 - width;
    double scale = POWERS_OF_TEN[form / 8];
    for (int index = 0; index < count; index++) {
        int64_t word = 0;
        if (may_read_before) memcpy(&word, packed + index * width - spare, sizeof word);
        else memcpy((uint8_t *)&word + spare, packed + index * width, width);
        word >>= 8 * spare;
        double value = word == gap_mark(width) ? NAN : word / scale;
        memcpy(cell + sizeof value * index, &value, sizeof value);
    }
}

// Returns the number of bytes that a cell of this form takes, or -1 if there is no such form.
static int packed_bytes(int form, int bytes) {
    if (form == FORM_BLANK || form == FORM_AS_IT_IS) return form == FORM_BLANK ? 0 : bytes;
    int width = form % 8;
    return form / 8 <= MOST_DECIMALS && width >= 1 && width <= WIDEST_INTEGER ? bytes / 8 * width : -1;
}

// Fills a table from its stored rows, laid end to end. Each must begin with the checksum that is given for it.
EXPORT int unpack_rows(int days, int row_bytes, int columns, int size,
                       const int32_t cells[columns][CELL_FACTS], const uint8_t blank[row_bytes],
                       const uint8_t packed[size], const uint32_t checksums[days],
                       uint8_t table[days][row_bytes]) {
    if (!cells_fit(columns, cells, row_bytes)) return WRONG_COLUMNS;
    int at = 0;
    for (int day = 0; day < days; day++) {
        if (size - at < CHECKSUM_BYTES + columns) return WRONG_COLUMNS;
        if (memcmp(packed + at, &checksums[day], CHECKSUM_BYTES)) return WRONG_CHECKSUM;
        const uint8_t *forms = packed + at + CHECKSUM_BYTES;
        at += CHECKSUM_BYTES + columns;
        memcpy(table[day], blank, row_bytes);
        for (int column = 0; column < columns; column++) {
            int form = forms[column], bytes = cells[column][CELL_BYTES], taken = packed_bytes(form, bytes);
            if (taken < 0 || taken > size - at) return WRONG_COLUMNS;
            uint8_t *cell = table[day] + cells[column][CELL_OFFSET];
            if (form == FORM_AS_IT_IS) memcpy(cell, packed + at, bytes);
            else if (form != FORM_BLANK) widen(form, bytes / 8, packed + at, cell, at >= 8);
            at += taken;
        }
    }
    return at == size ? ROWS_ARE_WHOLE : WRONG_COLUMNS;
}
