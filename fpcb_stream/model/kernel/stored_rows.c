// Packs and unpacks the rows of a table of days. store/format/table_codec.py describes the stored form.
#include "kernel.h"

// What is known of each column: where its cell lies in a row, its bytes, and its kind.
enum { CELL_OFFSET, CELL_BYTES, CELL_KIND, CELL_FACTS };
enum { KIND_OTHER, KIND_CURVE, KIND_INT16 };

// Any other form is 8 times the decimals, plus the bytes of each integer.
enum { FORM_BLANK = 0, FORM_INT8 = 254, FORM_AS_IT_IS = 255, MOST_DECIMALS = 6, WIDEST_INTEGER = 6 };
enum { CHECKSUM_BYTES = 4 };

static const double POWERS_OF_TEN[MOST_DECIMALS + 1] = {1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6};

// The least integer of each width stands for NaN.
static inline int64_t gap_mark(int width) { return -((int64_t)1 << (8 * width - 1)); }

static inline double double_at(const uint8_t *cell, int index) {
    double value;
    memcpy(&value, cell + sizeof value * index, sizeof value);
    return value;
}

static inline int16_t int16_at(const uint8_t *cell, int index) {
    int16_t value;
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

static int form_of(int kind, int bytes, const uint8_t *cell) {
    if (kind == KIND_CURVE) return narrowest_form(bytes / 8, cell);
    bool is_small = kind == KIND_INT16;
    for (int index = 0; is_small && index < bytes / 2; index++)
        is_small = abs(int16_at(cell, index)) <= INT8_MAX;
    return is_small ? FORM_INT8 : FORM_AS_IT_IS;
}

// Returns the number of bytes that it wrote.
static int pack_cell(int form, int bytes, const uint8_t *cell, uint8_t *packed) {
    if (form == FORM_BLANK) return 0;
    if (form == FORM_AS_IT_IS) {
        memcpy(packed, cell, bytes);
        return bytes;
    }
    if (form == FORM_INT8) {
        for (int index = 0; index < bytes / 2; index++) packed[index] = int16_at(cell, index);
        return bytes / 2;
    }
    int count = bytes / 8, width = form % 8;
    for (int index = 0; index < count; index++) {
        double value = double_at(cell, index);
        int64_t whole = isnan(value) ? gap_mark(width) : (int64_t)rint(value * POWERS_OF_TEN[form / 8]);
        for (int byte = 0; byte < width; byte++) packed[index * width + byte] = whole >> 8 * byte;
    }
    return count * width;
}

// Writes each row's forms and cells, and returns how many bytes they take. The checksum is the caller's.
EXPORT int pack_rows(int days, int row_bytes, int columns, const int32_t cells[columns][CELL_FACTS],
                     const uint8_t blank[row_bytes], const uint8_t table[days][row_bytes],
                     uint8_t packed[days * (columns + row_bytes)]) {
    if (!cells_fit(columns, cells, row_bytes)) return 0;
    int at = 0;
    for (int day = 0; day < days; day++) {
        uint8_t *forms = packed + at;
        at += columns;
        for (int column = 0; column < columns; column++) {
            int offset = cells[column][CELL_OFFSET], bytes = cells[column][CELL_BYTES], form = FORM_BLANK;
            const uint8_t *cell = table[day] + offset;
            if (memcmp(cell, blank + offset, bytes)) form = form_of(cells[column][CELL_KIND], bytes, cell);
            forms[column] = form;
            at += pack_cell(form, bytes, cell, packed + at);
        }
    }
    return at;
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

static void widen_int8(int count, const uint8_t *restrict packed, uint8_t *restrict cell) {
    for (int index = 0; index < count; index++) {
        int16_t value = (int8_t)packed[index];
        memcpy(cell + sizeof value * index, &value, sizeof value);
    }
}

// Returns the number of bytes that a cell of this form takes, or -1 if there is no such form.
static int packed_bytes(int form, int bytes) {
    if (form == FORM_BLANK || form == FORM_AS_IT_IS) return form == FORM_BLANK ? 0 : bytes;
    if (form == FORM_INT8) return bytes / 2;
    int width = form % 8;
    return form / 8 <= MOST_DECIMALS && width >= 1 && width <= WIDEST_INTEGER ? bytes / 8 * width : -1;
}

// Fills one row from the bytes at `at`, and returns where they end, or -1 if that is past `stop`.
static int unpack_row(int columns, const int32_t cells[columns][CELL_FACTS], const uint8_t *packed, int at,
                      int stop, uint8_t *row) {
    const uint8_t *forms = packed + at;
    if ((at += columns) > stop) return -1;
    for (int column = 0; column < columns; column++) {
        int form = forms[column], bytes = cells[column][CELL_BYTES], taken = packed_bytes(form, bytes);
        if (taken < 0 || taken > stop - at) return -1;
        uint8_t *cell = row + cells[column][CELL_OFFSET];
        if (form == FORM_AS_IT_IS) memcpy(cell, packed + at, bytes);
        else if (form == FORM_INT8) widen_int8(taken, packed + at, cell);
        else if (form != FORM_BLANK) widen(form, bytes / 8, packed + at, cell, at >= 8);
        at += taken;
    }
    return at;
}

// Fills a table from its stored blocks, laid end to end, and gives the row at which each begins. Returns
// whether they hold just its rows.
EXPORT bool unpack_rows(int days, int row_bytes, int columns, int size, int blocks,
                        const int32_t cells[columns][CELL_FACTS], const uint8_t blank[row_bytes],
                        const uint8_t packed[size], const int32_t lengths[blocks],
                        uint8_t table[days][row_bytes], int32_t first_rows[blocks]) {
    if (!cells_fit(columns, cells, row_bytes)) return false;
    int day = 0;
    for (int block = 0, at = 0; block < blocks; block++) {
        if (lengths[block] <= CHECKSUM_BYTES || lengths[block] > size - at) return false;
        int stop = at + lengths[block];
        first_rows[block] = day;
        for (at += CHECKSUM_BYTES; at < stop; day++) {
            if (day == days) return false;
            memcpy(table[day], blank, row_bytes);
            if ((at = unpack_row(columns, cells, packed, at, stop, table[day])) < 0) return false;
        }
    }
    return day == days;
}
