# The declarations of fpgen_abi.h, which explains them.

cdef extern from "fpgen_abi.h" nogil:
    ctypedef long long int64_t
    ctypedef unsigned long long uint64_t
    ctypedef const double** fp_tables

    ctypedef struct fp_run:
        const double* values
        fp_tables tables
        const double* starts
        int64_t start_stride
        int64_t first_path
        int64_t paths
        uint64_t key[4]
        double dt
        double horizon
        int64_t watch_stride
        double* passage
        double* finals
        double* trace
        int64_t trace_rows
        int* stop
        double* weights
        int64_t merged
        const int64_t* columns
        int64_t column_count

    ctypedef void (*fp_field)(
        const double* values, fp_tables tables, const double* points, int64_t count, double* out
    ) noexcept nogil
    ctypedef void (*fp_simulator)(const fp_run* run) noexcept nogil
