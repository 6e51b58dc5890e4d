// Checks the arrays that Python passes. For each entry point, build.py writes a function that uses these.
//
// Arrays are read by the layout of numpy 2's ABI, as its own macros read them, so no header is needed.
#pragma once
#include <limits.h>

#include "kernel.h"

// What differs from one Python to another.
typedef struct {
    size_t object_header, tuple_header;  // In bytes. An object's header ends with its type.
    const void *array_type, *none;
} Interpreter;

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

// `array` is NULL if the argument is no array.
typedef struct {
    const NumpyArray *array;
    const NumpyType *type;
    bool is_none;
} Argument;

// What Python is given back: the entry point's result, or else the index of the array that was refused.
typedef struct {
    double result;
    int refused;
} Reply;
enum { NONE_REFUSED = -1 };

static inline Argument argument_at(const Interpreter *python, const char *tuple, int index) {
    const char *object = ((const char *const *)(tuple + python->tuple_header))[index];
    const NumpyArray *array = (const void *)(object + python->object_header);
    if (((const void *const *)array)[-1] != python->array_type)
        return (Argument){.is_none = object == python->none};
    return (Argument){array, (const void *)(array->dtype + python->object_header)};
}

// Returns the length of an axis, or else -1, which no shape fits.
static inline int64_t length_of(Argument argument, int axis) {
    const NumpyArray *array = argument.array;
    return array && axis < array->axes && array->shape[axis] <= INT_MAX ? array->shape[axis] : -1;
}

static inline void *data_of(Argument argument) { return argument.array ? argument.array->data : NULL; }

// Returns the number of values from one row to the next.
static inline int stride_of(Argument argument) {
    return argument.array ? argument.array->strides[0] / argument.type->item_bytes : 0;
}

static inline bool has_whole_rows(const NumpyArray *array, intptr_t item_bytes) {
    intptr_t expected = item_bytes, stride = array->strides[0];
    for (int axis = array->axes - 1; axis > 0; expected *= array->shape[axis--])
        if (array->shape[axis] > 1 && array->strides[axis] != expected) return false;
    return stride >= 0 && stride % item_bytes == 0 && stride / item_bytes <= INT_MAX;
}

// `kind` is numpy's letter for the type. It is not inlined, which saves the compiler's time.
__attribute__((noinline, unused))
static bool fits(Argument argument, char kind, intptr_t item_bytes, int axes, const int64_t shape[],
                 bool writable, bool strided) {
    const NumpyArray *array = argument.array;
    const NumpyType *type = argument.type;
    if (!array || array->axes != axes || (writable && !(array->flags & NUMPY_WRITABLE))) return false;
    if (type->kind != kind || type->item_bytes != item_bytes || type->byte_order == '>') return false;
    bool is_empty = false;
    for (int axis = 0; axis < axes; axis++) {
        if (array->shape[axis] != shape[axis]) return false;
        is_empty |= !shape[axis];
    }
    return strided ? is_empty || has_whole_rows(array, item_bytes) : array->flags & NUMPY_CONTIGUOUS;
}
