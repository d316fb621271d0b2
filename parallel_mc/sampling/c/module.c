/* Binds the kernels to Python. Each has a twin of the same name in ../twins.py, which says what it does.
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
#define MAX_ARGS 6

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
#include "normal.h"
#include "sums.h"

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

#define KERNELS(X)               \
    X(sobol, "i2q1q1q1D2")       \
    X(stretch, "d2d2d2q1D2")     \
    X(axis_map, "d2D2D1")        \
    X(map_jacobian, "d2d2D1")    \
    X(grid, "d2q1q1q1D2D1")      \
    X(descend, "q1q1d1d2Q1")     \
    X(exponential, "D*")         \
    X(normal_quantile, "d1D*")   \
    X(normal_cdf, "d1D*")        \
    X(affine, "d2d3q1D2")        \
    X(distances, "d2d3d2D2")     \
    X(moments, "d2q1D2D2D2")     \
    X(extremes, "d2q1d2D2")      \
    X(bin_sums, "d2d1D3")        \
    X(half_sums, "d2q1d2d2D4")   \
    X(scatter, "d2d2d2D3")

#define BIND(name, signature)                                                                \
    static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count) { \
        return call(name, signature, given, count);                                          \
    }
#define LIST(name, signature) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},

KERNELS(BIND)
static PyMethodDef methods[] = {KERNELS(LIST){NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&definition); }
