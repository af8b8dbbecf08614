import numpy as np

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cnp.import_array()


@cython.final
cdef class Buffer:
    """Memory that grows on demand. Growing may move it, so no pointer outlives a Python call."""

    cdef char* data
    cdef Py_ssize_t capacity

    cdef inline void* reserve(self, Py_ssize_t size) except NULL:
        if size >= self.capacity:
            self.resize(size + size // 4 + 256)
        return self.data

    cdef int resize(self, Py_ssize_t capacity) except -1:
        cdef void* data = PyMem_Realloc(self.data, capacity)
        if not data:
            raise MemoryError
        self.data, self.capacity = <char*>data, capacity
        return 0

    cdef copy(self, cnp.npy_intp count, int kind):
        """The first `count` entries, as an array of the NumPy type `kind`."""
        cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &count, kind, 0)
        if count:
            memcpy(cnp.PyArray_DATA(array), self.data, cnp.PyArray_NBYTES(array))
        return array

    cdef view(self, cnp.npy_intp count, int kind, Py_ssize_t item_size):
        """The same without a copy. The buffer must not be used afterwards."""
        self.resize(count * item_size + 1)
        cdef cnp.ndarray array = cnp.PyArray_SimpleNewFromData(1, &count, kind, self.data)
        cnp.set_array_base(array, self)
        return array

    def __dealloc__(self):
        PyMem_Free(self.data)


cdef inline int32_t* integers(Buffer buffer) noexcept:
    return <int32_t*>buffer.data


cdef inline int64_t* offsets(Buffer buffer) noexcept:
    return <int64_t*>buffer.data


cdef inline double* reals(Buffer buffer) noexcept:
    return <double*>buffer.data
