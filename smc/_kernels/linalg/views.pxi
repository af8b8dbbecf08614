"""Row-major views of NumPy arrays, and the scratch memory of a kernel."""

cimport numpy as cnp

cnp.import_array()

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define SANITIZED 1
    #else
    #define SANITIZED 0
    #endif
    """
    const bint SANITIZED

cdef enum:
    # Doubles in a cache line. Small products are a third faster on rows that start at one.
    LINE = 8


cdef int require_layout(cnp.ndarray array, int ndim) except -1:
    if (
        array is None
        or cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE
        or cnp.PyArray_NDIM(array) != ndim
        or not cnp.PyArray_ISCARRAY_RO(array)
    ):
        raise TypeError(f"a kernel needs a C-contiguous float64 array with {ndim} axes")
    return 0


cdef double* vector_of(cnp.ndarray array, Py_ssize_t size) except NULL:
    require_layout(array, 1)
    if cnp.PyArray_DIM(array, 0) != size:
        raise ValueError(f"a kernel needs a vector of length {size}")
    return <double*>cnp.PyArray_DATA(array)


cdef Matrix matrix_of(cnp.ndarray array) except *:
    require_layout(array, 2)
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(array)
    return packed(<double*>cnp.PyArray_DATA(array), shape[0], shape[1])


cdef Stack stack_of(cnp.ndarray array) except *:
    require_layout(array, 3)
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(array)
    return Stack(<double*>cnp.PyArray_DATA(array), shape[0], shape[1], shape[2])


cdef cnp.ndarray new_matrix(Py_ssize_t rows, Py_ssize_t cols):
    cdef cnp.npy_intp[2] shape = [rows, cols]
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)


cdef cnp.ndarray new_stack(Py_ssize_t count, Py_ssize_t rows, Py_ssize_t cols):
    cdef cnp.npy_intp[3] shape = [count, rows, cols]
    return cnp.PyArray_EMPTY(3, shape, cnp.NPY_DOUBLE, False)


cdef cnp.ndarray new_vector(Py_ssize_t size):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, False)


cdef class Workspace:
    """Owns a kernel's scratch memory. Vectors start as zeros, matrices unset."""

    def __cinit__(self):
        self.arrays = []

    cdef double* take(self, Py_ssize_t size) noexcept:
        """Zeros from the object's own store, which spares small problems many allocations."""
        if SANITIZED or size > <Py_ssize_t>(sizeof(self.store) // sizeof(double)) - self.used:
            return NULL
        self.used += size
        return &self.store[0] + self.used - size

    cdef double* vector(self, Py_ssize_t size) except NULL:
        cdef double* data = self.take(size)
        if data:
            return data
        self.arrays.append(new_vector(padded(size)))
        return first_line(self.arrays[len(self.arrays) - 1])

    cdef Matrix matrix(self, Py_ssize_t rows, Py_ssize_t cols) except *:
        cdef double* data = self.take(rows * cols)
        if data:
            return packed(data, rows, cols)
        self.arrays.append(new_matrix(1, padded(rows * cols)))
        return packed(first_line(self.arrays[len(self.arrays) - 1]), rows, cols)


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept:
    """The doubles that hold `size` entries from a cache line on. The sanitizer gets no padding."""
    return size if SANITIZED else size + LINE


cdef inline double* first_line(cnp.ndarray array) noexcept:
    cdef double* data = <double*>cnp.PyArray_DATA(array)
    return data if SANITIZED else data + (LINE - <size_t>data // sizeof(double) % LINE) % LINE
