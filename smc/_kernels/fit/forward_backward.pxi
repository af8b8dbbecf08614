# The forward-backward recursions of a marked MAP. Sample t takes the phase through the matrix
# S_t = Σ_c weights[t, c] steps[points[t], c], where steps[k, c] = exp(D0 x_k) D_c.

# The likelihood of one sample is at least this, so that an impossible one has a logarithm.
cdef double LEAST_LIKELIHOOD = 1e-280


def forward_backward(
    const double[:, :, :, ::1] steps,  # IN
    const int[::1] points,  # IN
    const double[:, ::1] weights,  # IN: the likelihood of each sample's mark in each class
    Py_ssize_t margin,
    double[:, ::1] forward,  # WORK: a row for each sample, and one more
    double[:, :, :, ::1] of_steps,  # OUT, zero on entry: the gradient in `steps`
    double[:, ::1] classes,  # OUT: the probability of each class, for each sample
):
    """The log-likelihood. The `margin` samples at each end only prepare the recursions."""
    cdef Py_ssize_t count = points.shape[0], marks = steps.shape[1], n = steps.shape[2]
    cdef Py_ssize_t t, c, i, j
    cdef double[::1] scales = np.empty(count), first = np.ones(n), second = np.empty(n)
    cdef double* backward = &first[0]
    cdef double* earlier = &second[0]
    cdef double* before
    cdef double* after
    cdef double* gradient
    cdef const double* step
    cdef double total, weight, factor, share, product = 1, logarithm = 0
    cdef bint is_counted
    forward[0, :] = 1.0 / n
    with nogil:
        for t in range(count):
            before, after = &forward[t, 0], &forward[t + 1, 0]
            for j in range(n):
                after[j] = LEAST_LIKELIHOOD
            for c in range(marks):
                step, weight = &steps[points[t], c, 0, 0], weights[t, c]
                for i in range(n):
                    factor = weight * before[i]
                    for j in range(n):
                        after[j] += factor * step[i * n + j]
            total = 0
            for j in range(n):
                total += after[j]
            scales[t] = factor = 1 / total
            for j in range(n):
                # The floor keeps products clear of the slow subnormal numbers.
                after[j] = max(after[j] * factor, 1e-100)
            if margin <= t < count - margin:
                if not (1e-20 < product < 1e20):
                    logarithm, product = logarithm + log(product), 1
                product *= total
            poll(t)

        # With these scales, forward[t + 1] · backward is 1 at every t.
        for t in range(count - 1, -1, -1):
            before, is_counted = &forward[t, 0], margin <= t < count - margin
            for i in range(n):
                earlier[i] = 1e-100
            for c in range(marks):
                step, weight = &steps[points[t], c, 0, 0], weights[t, c] * scales[t]
                gradient, share = &of_steps[points[t], c, 0, 0], 0
                for i in range(n):
                    total = 0
                    for j in range(n):
                        total += step[i * n + j] * backward[j]
                    earlier[i] += weight * total
                    share += before[i] * weight * total
                    if is_counted:
                        factor = weight * before[i]
                        for j in range(n):
                            gradient[i * n + j] += factor * backward[j]
                classes[t, c] = share
            backward, earlier = earlier, backward
            poll(t)
    return logarithm + log(product)
