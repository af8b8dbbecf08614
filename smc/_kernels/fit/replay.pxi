# A trace through a queue that serves in order of arrival.


cdef inline void replace_least(double* heap, Py_ssize_t size, double value) noexcept nogil:
    """Put `value` in place of the root of a binary heap, and let it sink."""
    cdef Py_ssize_t place = 0, child = 1
    while child < size:
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = value


def waiting_times(
    const double[::1] times, const double[::1] services, Py_ssize_t servers, Py_ssize_t places
):
    """The wait of each job, or NaN if it is lost. With `places` = 0 there is no capacity.

    The times ascend from 0. A job that leaves at the moment of an arrival has made room for it.
    """
    result = np.empty(times.shape[0])
    cdef double[::1] waits = result
    # The times from which each server, and each place, is free.
    cdef double[::1] server_free = np.zeros(servers), place_free = np.zeros(places + 1)
    cdef Py_ssize_t job
    cdef double start, lost = np.nan
    with nogil:
        for job in range(times.shape[0]):
            poll(job)
            if place_free[0] > times[job]:
                waits[job] = lost
                continue
            start = max(times[job], server_free[0])
            waits[job] = start - times[job]
            replace_least(&server_free[0], servers, start + services[job])
            if places:
                replace_least(&place_free[0], places, start + services[job])
    return result
