// Takes the arguments that Python passes. For each entry point, build.py writes a function that uses these.
//
// No header is needed: binding.py gives the few functions of Python's stable ABI that are used, and arrays
// are read by the layout of numpy 2's ABI, as its own macros read them.
#pragma once
#include <limits.h>

#include "kernel.h"

// Only what is marked so can be found from outside. Calls within the library are then direct.
#define VISIBLE __attribute__((visibility("default")))

typedef const char *Object;

// What differs from one Python to another. binding.py fills it in, in this order, before any call.
typedef struct {
    size_t object_header;  // In bytes. It ends with the object's type.
    Object array_type, none;
    int (*PyType_IsSubtype)(Object, Object);
    int (*PyObject_IsTrue)(Object);
    double (*PyFloat_AsDouble)(Object);
    uint64_t (*PyLong_AsUnsignedLongLongMask)(Object);
    Object (*PyErr_Occurred)(void);
    Object (*PyErr_NoMemory)(void);
    Object (*PyFloat_FromDouble)(double);
    Object (*PyLong_FromLongLong)(long long);
    Object (*PyObject_CallFunction)(Object, const char *, ...);
    void *(*PyEval_SaveThread)(void);
    void (*PyEval_RestoreThread)(void *);
} Interpreter;
VISIBLE __attribute__((weak)) Interpreter python;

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

// What an entry point asks of an array. `kind` is numpy's letter for the type.
typedef struct {
    char kind, item_bytes, axes;
    bool writable, strided, optional;
} Wanted;

// Each file's entry points share these, and they are not inlined, which saves the compiler's time.
#define SHARED __attribute__((noinline, unused)) static

// Returns NULL if the object is no array.
SHARED const NumpyArray *array_of(Object object) {
    const Object *fields = (const void *)(object + python.object_header);
    bool is_array = fields[-1] == python.array_type || python.PyType_IsSubtype(fields[-1], python.array_type);
    return is_array ? (const void *)fields : NULL;
}

// Returns the length of an axis, or else -1, which no shape fits.
SHARED int64_t length_of(Object object, int axis) {
    const NumpyArray *array = array_of(object);
    return array && axis < array->axes && array->shape[axis] <= INT_MAX ? array->shape[axis] : -1;
}

SHARED void *data_of(Object object) { return object == python.none ? NULL : array_of(object)->data; }

// Returns the number of values from one row to the next.
SHARED int stride_of(Object object, int item_bytes) {
    return object == python.none ? 0 : array_of(object)->strides[0] / item_bytes;
}

static inline bool has_whole_rows(const NumpyArray *array, intptr_t item_bytes) {
    intptr_t expected = item_bytes, stride = array->strides[0];
    for (int axis = array->axes - 1; axis > 0; expected *= array->shape[axis--])
        if (array->shape[axis] > 1 && array->strides[axis] != expected) return false;
    return stride >= 0 && stride % item_bytes == 0 && stride / item_bytes <= INT_MAX;
}

static inline bool fits(const NumpyArray *array, Wanted wanted, const int64_t shape[]) {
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

// Returns whether the first `count` arguments are the arrays that are wanted, whose `shapes` lie end to end.
// If one is not, `refuse` is called with it, and raises the error.
SHARED bool check_arrays(Object refuse, const Object given[], int count, const Wanted wanted[],
                         const int64_t shapes[]) {
    for (int index = 0; index < count; shapes += wanted[index++].axes) {
        if (wanted[index].optional && given[index] == python.none) continue;
        if (fits(array_of(given[index]), wanted[index], shapes)) continue;
        python.PyObject_CallFunction(refuse, "iO", index, given[index]);
        return false;
    }
    return true;
}
