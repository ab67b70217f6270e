/* The interface between a generated module and the runtime.
 *
 * Built modules outlive releases: append to fp_run, and never reorder or retype it. */
#ifndef FPGEN_ABI_H
#define FPGEN_ABI_H

#include <stdint.h>

/* Arrays of numbers that are too many to be parameters, in the order of the manifest. */
typedef const double *const *fp_tables;

/* Maps `count` points to their values. The manifest gives the width of each. */
typedef void (*fp_field)(const double *values, fp_tables tables, const double *points,
                         int64_t count, double *out);

/* A batch of paths. A state is a row of the simulator's width that ends with grade and time. */
typedef struct {
    const double *values;
    fp_tables tables;
    const double *starts;
    int64_t start_stride; /* 0 if all paths share one start */
    int64_t first_path;
    int64_t paths;
    uint64_t key[4];      /* with the path's number, fixes its random stream */
    double dt;
    double horizon;
    int64_t watch_stride; /* steps between looks at the barriers; 0 watches continuously */
    double *passage;      /* per path: the time of failure, inf, or minus the time it broke */
    double *finals;       /* per path: the last state; or NULL */
    double *trace;        /* per path: trace_rows rows of `columns`, one per step; or NULL */
    int64_t trace_rows;
    volatile int *stop;   /* the kernel returns soon after this is set */
    double *weights;      /* per path: its likelihood ratio, written only if a table guides it */
    int64_t merged;       /* if set, a step takes the noise and the jumps of two half as long */
    const int64_t *columns; /* among the state, the margins, their rates and the named outputs */
    int64_t column_count;
} fp_run;

typedef void (*fp_simulator)(const fp_run *run);

#endif
