/* Binds the kernels to Python. Each has a twin of the same name in ../twins, which says what it does.
 *
 * Every argument is a C-contiguous array. Their types and ranks are checked here; their sizes are the caller's care.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __GNUC__ >= 12
#define KERNEL __attribute__((target_clones("arch=x86-64-v4", "avx2", "default"))) static void
#elif __has_attribute(target_clones)
#define KERNEL __attribute__((target_clones("avx512f", "avx2", "default"))) static void
#endif
#endif
#ifndef KERNEL
#define KERNEL static void
#endif
#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MAX_ARGS 10

typedef struct {
    void *data;
    const Py_ssize_t *shape;
    int64_t size;
} Arg;

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

INLINE uint64_t to_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof x);
    return bits;
}

#include "points.h"
#include "priorities.h"
#include "normal.h"
#include "sums.h"
#include "tails.h"
#include "triangular.h"
#include "paths.h"
#include "mesh.h"
#include "train.h"

/* A signature has two characters an argument. The first is its type, in capitals if it is written to:
 * d for float64, q for 64-bit integers, i for 32-bit ones. The second is its rank, or * for any. */
static int fits(const Py_buffer *view, const char *code) {
    const char type = Py_TOLOWER(code[0]);
    return view->itemsize == (type == 'i' ? 4 : 8) && (type == 'd') == (strchr(view->format, 'd') != NULL) &&
           (code[1] == '*' || view->ndim == code[1] - '0');
}

static PyObject *call(void (*kernel)(const Arg *), const char *signature, PyObject *const *given, Py_ssize_t count) {
    Py_buffer views[MAX_ARGS];
    Arg args[MAX_ARGS];
    Py_ssize_t held = 0;
    if (2 * count != (Py_ssize_t)strlen(signature))
        return PyErr_Format(PyExc_TypeError, "expected the arguments %s", signature);
    while (held < count && !PyErr_Occurred()) {
        const char *code = signature + 2 * held;
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (Py_ISUPPER(code[0]) ? PyBUF_WRITABLE : 0);
        Py_buffer *view = views + held;
        if (PyObject_GetBuffer(given[held], view, flags) < 0) break;
        args[held++] = (Arg){view->buf, view->shape, view->len / view->itemsize};
        if (!fits(view, code)) PyErr_Format(PyExc_TypeError, "argument %zd does not fit %s", held, signature);
    }
    const int failed = PyErr_Occurred() != NULL;
    if (!failed) kernel(args);
    while (held) PyBuffer_Release(views + --held);
    return failed ? NULL : Py_NewRef(Py_None);
}

#define KERNELS(X)        \
    POINTS_KERNELS(X)     \
    PRIORITIES_KERNELS(X) \
    NORMAL_KERNELS(X)     \
    SUMS_KERNELS(X)       \
    TRIANGULAR_KERNELS(X) \
    TRAIN_KERNELS(X)      \
    PATHS_KERNELS(X)      \
    MESH_KERNELS(X)

#define BIND(name, signature)                                                                \
    static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count) { \
        return call(name, signature, given, count);                                          \
    }
#define LIST(name, signature) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},
#define DESCRIBE(name, signature) #name " " signature "\n"

KERNELS(BIND)
static PyMethodDef methods[] = {KERNELS(LIST){NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", KERNELS(DESCRIBE), 0, methods};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModuleDef_Init(&definition); }
