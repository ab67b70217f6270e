# cython: language_level=3, boundscheck=False, wraparound=False
"""The only door to a module's kernels. Every array's type and shape is checked here."""

from fpgen_abi cimport *
from libc.math cimport INFINITY, ldexp

import numpy as np

cdef enum:
    MAX_TABLES = 64
    OCTAVES = 100
    SCAN = 2 * OCTAVES + 1
    BELOW = 24 * 8 + 1

cdef double EIGHTHS[8]
EIGHTHS[:] = [2 ** (k / 8) for k in range(8)]


cdef list point_at(tables, const double** pointers):
    """Fills `pointers`, and returns the views that keep them valid."""
    cdef const double[::1] view
    cdef Py_ssize_t index
    if len(tables) > MAX_TABLES:
        raise ValueError("too many tables")
    views = []
    for index in range(MAX_TABLES):
        pointers[index] = NULL
        if index < len(tables) and tables[index] is not None and len(tables[index]):
            view = tables[index]
            pointers[index] = &view[0]
            views.append(view)
    return views


ctypedef struct Ray:
    fp_field field
    fp_tables tables
    const double* values
    const double* row
    const double* origin
    const double* direction
    double* points
    double* outputs
    Py_ssize_t size, width, height
    bint squared


cdef void evaluate(Ray* ray, const double* radii, int count) noexcept nogil:
    cdef int k
    cdef Py_ssize_t axis
    cdef double u
    for k in range(count):
        for axis in range(ray.size):
            u = ray.origin[axis] + radii[k] * ray.direction[axis]
            ray.points[k * ray.width + axis] = ray.row[axis] + (u * max(u, 0) if ray.squared else u)
    ray.field(ray.values, ray.tables, ray.points, count, ray.outputs)


cdef int first_outside(Ray* ray, Py_ssize_t column, int count) noexcept nogil:
    """The place of the first radius at which an output was not positive, or else `count`."""
    cdef int k
    for k in range(count):
        if not ray.outputs[k * ray.height + column] > 0:
            return k
    return count


cdef double exit_below(Ray* ray, Py_ssize_t column, int octave) noexcept nogil:
    """The first exit of an output that is not positive at the radius `2^octave`."""
    cdef double radii[BELOW]
    cdef double near, far
    cdef int k, first
    for k in range(BELOW):
        radii[k] = ldexp(EIGHTHS[k % 8], octave + k // 8 - BELOW // 8)
    evaluate(ray, radii, BELOW)
    first = min(first_outside(ray, column, BELOW), BELOW - 1)
    near, far = radii[first - 1] if first else 0, radii[first]
    for _ in range(26):  # in quarters, to the last digit
        for k in range(3):
            radii[k] = near + (far - near) * (0.25 * (k + 1))
        evaluate(ray, radii, 3)
        first = first_outside(ray, column, 3)
        near, far = radii[first - 1] if first else near, radii[first] if first < 3 else far
    return far


cdef void first_exits(Ray* ray, Py_ssize_t count, double* exits) noexcept nogil:
    """One scan of the octaves serves all outputs, since a ray meets few of many barriers."""
    cdef double radii[SCAN]
    cdef Py_ssize_t column
    cdef int k
    for k in range(SCAN):
        radii[k] = ldexp(1, k - OCTAVES)
    evaluate(ray, radii, SCAN)
    for column in range(count):
        exits[column] = first_outside(ray, column, SCAN)
    for column in range(count):
        k = <int>exits[column]
        exits[column] = INFINITY if k == SCAN else exit_below(ray, column, k - OCTAVES)


cdef class Kernel:
    cdef size_t address
    cdef Py_ssize_t value_count
    cdef readonly Py_ssize_t inputs

    def __init__(self, size_t address, Py_ssize_t value_count, Py_ssize_t inputs):
        self.address, self.value_count, self.inputs = address, value_count, inputs

    cdef check(self, const double[::1] values, const double[:, ::1] points):
        if values.shape[0] != self.value_count or points.shape[1] != self.inputs:
            raise ValueError(
                f"the kernel takes {self.value_count} values and points of width {self.inputs}"
            )


cdef class Field(Kernel):
    """A function of points."""

    cdef readonly Py_ssize_t outputs

    def __init__(self, address, value_count, inputs, outputs):
        super().__init__(address, value_count, inputs)
        self.outputs = outputs

    def __call__(self, const double[::1] values not None, tables, const double[:, ::1] points not None):
        cdef const double* pointers[MAX_TABLES]
        self.check(values, points)
        views = point_at(tables, pointers)
        result = np.empty((points.shape[0], self.outputs))
        cdef double[:, ::1] out = result
        with nogil:
            (<fp_field>self.address)(
                &values[0], pointers, &points[0, 0], points.shape[0], &out[0, 0]
            )
        return result

    def exits(
        self,
        const double[::1] values not None,
        tables,
        const double[:, ::1] rows not None,
        const double[:, ::1] origins not None,
        const double[:, ::1] directions not None,
        Py_ssize_t count,
        bint squared,
    ):
        """`numerics.roots.first_exit` for each of the first `count` outputs, without Python.

        A ray's point u is added to the start of the one row; if `squared`, as `max(u, 0)^2`.
        """
        cdef const double* pointers[MAX_TABLES]
        cdef Ray ray
        cdef Py_ssize_t number
        self.check(values, rows)
        if not (
            rows.shape[0] == 1
            and origins.shape[0] == directions.shape[0]
            and origins.shape[1] == directions.shape[1] <= self.inputs
            and 0 <= count <= self.outputs
        ):
            raise ValueError("the rays have the wrong shape")
        views = point_at(tables, pointers)
        result = np.empty((directions.shape[0], count))
        cdef double[:, ::1] radii = result
        cdef double[:, ::1] points = np.repeat(rows, SCAN, axis=0)
        cdef double[:, ::1] outputs = np.empty((SCAN, max(self.outputs, 1)))
        ray.field, ray.values, ray.tables = <fp_field>self.address, &values[0], pointers
        ray.row, ray.points, ray.outputs = &rows[0, 0], &points[0, 0], &outputs[0, 0]
        ray.size, ray.width, ray.height = directions.shape[1], self.inputs, self.outputs
        ray.squared = squared
        with nogil:
            for number in range(directions.shape[0]):
                ray.origin, ray.direction = &origins[number, 0], &directions[number, 0]
                first_exits(&ray, count, &radii[number, 0])
        return result


cdef class Simulator(Kernel):
    """Runs paths until each fails or reaches the horizon."""

    def __call__(
        self,
        const double[::1] values not None,
        tables,
        const double[:, ::1] starts not None,
        *,
        int64_t first_path,
        int64_t paths,
        const uint64_t[::1] key not None,
        double dt,
        double horizon,
        int64_t watch_stride,
        bint merged,
        bint keep_finals,
        int64_t trace_rows,
        const int64_t[::1] columns not None,
        int[::1] stop not None,
    ):
        cdef const double* pointers[MAX_TABLES]
        cdef fp_run run
        self.check(values, starts)
        if starts.shape[0] not in (1, paths) or key.shape[0] != 4 or stop.shape[0] != 1:
            raise ValueError("the starts, the key or the stop flag has the wrong shape")
        if not (dt > 0 and horizon == horizon and paths > 0 and watch_stride >= 0 and trace_rows >= 0):
            raise ValueError("the step, the horizon or a count is out of range")
        views = point_at(tables, pointers)
        passage = np.full(paths, np.nan)
        finals = np.full((paths if keep_finals else 0, self.inputs), np.nan)
        trace = np.full((paths, trace_rows, columns.shape[0]), np.nan)
        weights = np.ones(paths)
        cdef double[::1] passage_view = passage, weights_view = weights
        cdef double[:, ::1] finals_view = finals
        cdef double[:, :, ::1] trace_view = trace
        run.values, run.tables = &values[0], pointers
        run.starts = &starts[0, 0]
        run.start_stride = self.inputs if starts.shape[0] > 1 else 0
        run.first_path, run.paths = first_path, paths
        for word in range(4):
            run.key[word] = key[word]
        run.dt, run.horizon, run.watch_stride = dt, horizon, watch_stride
        run.passage, run.weights = &passage_view[0], &weights_view[0]
        run.finals = &finals_view[0, 0] if keep_finals else NULL
        run.trace = &trace_view[0, 0, 0] if trace_rows else NULL
        run.trace_rows = trace_rows
        run.stop = &stop[0]
        run.merged = merged
        run.columns, run.column_count = &columns[0], columns.shape[0]
        with nogil:
            (<fp_simulator>self.address)(&run)
        return passage, finals, trace, weights
