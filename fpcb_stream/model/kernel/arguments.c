// Checks the arrays that Python passes. They are read by the layout of numpy 2's ABI, as its own macros do.
#include <limits.h>

#include "arguments.h"

VISIBLE Interpreter python;

// These two follow their objects' headers.
typedef struct {
    void *data;
    int axes;
    const intptr_t *shape, *strides;
    const void *base;
    const char *dtype;
    int flags;
} NumpyArray;

typedef struct {
    const void *scalar_type;
    char kind, code, byte_order, unused;
    int number;
    uint64_t flags;
    intptr_t item_bytes;
} NumpyType;

enum { NUMPY_CONTIGUOUS = 0x1, NUMPY_WRITABLE = 0x400 };

// Returns NULL if the object is no array.
static const NumpyArray *array_of(Object object) {
    const Object *fields = (const void *)(object + python.object_header);
    bool is_array = fields[-1] == python.array_type || python.PyType_IsSubtype(fields[-1], python.array_type);
    return is_array ? (const void *)fields : NULL;
}

int64_t length_of(Object object, int axis) {
    const NumpyArray *array = array_of(object);
    return array && axis < array->axes && array->shape[axis] <= INT_MAX ? array->shape[axis] : -1;
}

void *data_of(Object object) { return object == python.none ? NULL : array_of(object)->data; }

int stride_of(Object object, int item_bytes) {
    return object == python.none ? 0 : array_of(object)->strides[0] / item_bytes;
}

static bool has_whole_rows(const NumpyArray *array, intptr_t item_bytes) {
    intptr_t expected = item_bytes, stride = array->strides[0];
    for (int axis = array->axes - 1; axis > 0; expected *= array->shape[axis--])
        if (array->shape[axis] > 1 && array->strides[axis] != expected) return false;
    return stride >= 0 && stride % item_bytes == 0 && stride / item_bytes <= INT_MAX;
}

static bool fits(const NumpyArray *array, Wanted wanted, const int64_t shape[]) {
    if (!array || array->axes != wanted.axes) return false;
    if (wanted.writable && !(array->flags & NUMPY_WRITABLE)) return false;
    const NumpyType *type = (const void *)(array->dtype + python.object_header);
    if (type->kind != wanted.kind || type->item_bytes != wanted.item_bytes || type->byte_order == '>')
        return false;
    bool is_empty = false;
    for (int axis = 0; axis < wanted.axes; axis++) {
        if (array->shape[axis] != shape[axis]) return false;
        is_empty |= !shape[axis];
    }
    return wanted.strided ? is_empty || has_whole_rows(array, wanted.item_bytes)
                          : array->flags & NUMPY_CONTIGUOUS;
}

bool check_arrays(Object refuse, const Object given[], int count, const Wanted wanted[],
                  const int64_t shapes[]) {
    for (int index = 0; index < count; shapes += wanted[index++].axes) {
        if (wanted[index].optional && given[index] == python.none) continue;
        if (fits(array_of(given[index]), wanted[index], shapes)) continue;
        python.PyObject_CallFunction(refuse, "iO", index, given[index]);
        return false;
    }
    return true;
}
