/* Reads the table that steers paths towards failure. runtime/rare/guided/importance.py writes it.
 *
 * The table starts with the horizon, the number of rows in time and the cells per axis. Then each
 * axis has an offset and a weight per energy, whose sum is the square of the place on that axis.
 * Then come the entries, by row, cell and grade: the slope of log F along each axis, and F relative
 * to the other grades. None of this is inlined, so that unguided paths do not pay for it. */
#ifndef FPGEN_GUIDE_H
#define FPGEN_GUIDE_H

#include "fpgen_lanes.h"

/* The whole part of sqrt(square), at most `last`. NaN counts as zero. */
FP_INLINE vec root_index(vec square, double last) {
    vec root = v_sqrt(where(less(splat(0.0), square), square, splat(0.0)));
    root = where(less(root, splat(last)), root, splat(last));
    return FP_CONVERT(FP_CONVERT(root, single_bits), vec);
}

/* Turns the energies into the slope of log F along each. Returns where the cell's entries start. */
FP_RARE vec guide_slopes(
    const double *table, int groups, int axes, int grades, vec grade, vec time, vec *energies
) {
    const double horizon = table[0], rows = table[1], cells = table[2], *axis = table + 3;
    vec place = root_index((horizon - time) * (rows * rows / horizon), rows - 1);
    for (int a = 0; a < axes; a++, axis += groups + 1) {
        vec square = splat(axis[0]);
        for (int r = 0; r < groups; r++) square += axis[1 + r] * energies[r];
        place = place * cells + root_index(square, cells - 1);
    }
    place = place * (double)(grades * (axes + 1)) + (double)(axis - table);
    single_bits entry = FP_CONVERT(place + grade * (double)(axes + 1), single_bits);
    for (int r = 0; r < groups; r++) energies[r] = splat(0.0);
    for (int a = 0; a < axes; a++) {
        vec slope;
        FP_EACH_LANE(i) FP_LANE(slope, i) = table[FP_LANE(entry, i) + a];
        for (int r = 0; r < groups; r++) energies[r] += table[4 + a * (groups + 1) + r] * slope;
    }
    return place;
}

/* The next grade, with each jump's chance multiplied by F there. `jumps` holds the cumulative
 * sums along each row of exp(rates dt). `odds` is multiplied by the likelihood ratio. */
FP_RARE vec guided_grade(
    const double *table, const double *jumps, int axes, int grades, vec place, vec grade,
    vec chance, vec *odds
) {
    FP_EACH_LANE(i) {
        const double *row = jumps + grades * (int)FP_LANE(grade, i);
        const double *favour = table + (int64_t)FP_LANE(place, i) + axes;
        double total = 0, sum = 0;
        int next;
        for (next = 0; next < grades; next++)
            total += (row[next] - (next ? row[next - 1] : 0)) * favour[next * (axes + 1)];
        for (next = 0; next < grades - 1; next++) {
            sum += (row[next] - (next ? row[next - 1] : 0)) * favour[next * (axes + 1)];
            if (FP_LANE(chance, i) * total < sum) break;
        }
        FP_LANE(*odds, i) *= total / favour[next * (axes + 1)];
        FP_LANE(grade, i) = next;
    }
    return grade;
}

#endif
