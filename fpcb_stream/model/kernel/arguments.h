// Takes the arguments that Python passes. For each entry point, build.py writes a function that uses these.
//
// None of Python's headers is needed: binding.py gives the few functions of its stable ABI that are used.
#pragma once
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
} Interpreter;
extern VISIBLE Interpreter python;

// What an entry point asks of an array. `kind` is numpy's letter for the type.
typedef struct {
    char kind, item_bytes, axes;
    bool writable, strided, optional;
} Wanted;

// Returns the length of an axis, or else -1, which no shape fits.
int64_t length_of(Object object, int axis);

// Returns whether the first `count` arguments are the arrays that are wanted, whose `shapes` lie end to end.
// If one is not, `refuse` is called with it, and raises the error.
bool check_arrays(Object refuse, const Object given[], int count, const Wanted wanted[],
                  const int64_t shapes[]);

// These are for an array that has passed. The stride is the number of values from one row to the next.
void *data_of(Object object);
int stride_of(Object object, int item_bytes);
