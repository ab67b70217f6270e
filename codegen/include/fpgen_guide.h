/* Reads the table that steers paths towards failure. runtime/rare/guided/importance.py writes it.
 *
 * The table starts with the horizon, the number of rows in time and the cells per axis. Then each
 * axis has an offset and a weight per energy, whose sum is the square of the place on that axis.
 * Then come the entries, by row, cell and grade: the slope of log F along each axis, and F relative
 * to the other grades. None of this is inlined, so that unguided paths do not pay for it. */
#ifndef FPGEN_GUIDE_H
#define FPGEN_GUIDE_H

#include "fpgen_math.h"

/* The whole part of x, from 0 to `last`. NaN counts as zero. */
FP_INLINE vec whole_index(vec x, double last) {
    x = v_if_less(splat(0.0), x, lower(x, splat(last)), splat(0.0));
    return FP_CONVERT(FP_CONVERT(x, single_bits), vec);
}

FP_INLINE vec root_index(vec square, double last) { return whole_index(v_root(square), last); }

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

/* As `guide_slopes`, for one mass whose two `variables` turn at the frequency in the table. The
 * cells are squares in the frame that turns with them, and the table gives their number per unit. */
FP_RARE vec turning_slopes(const double *table, int grades, vec grade, vec time, vec *variables) {
    const double horizon = table[0], rows = table[1], cells = table[2], per_unit = table[4];
    vec cosine = v_cos(table[3] * time), sine = v_sin(table[3] * time);
    vec a = variables[0] * cosine - variables[1] * sine, b = variables[0] * sine + variables[1] * cosine;
    vec place = root_index((horizon - time) * (rows * rows / horizon), rows - 1);
    place = place * cells + whole_index(a * per_unit + 0.5 * cells, cells - 1);
    place = place * cells + whole_index(b * per_unit + 0.5 * cells, cells - 1);
    place = place * (3.0 * grades) + 5.0;
    single_bits entry = FP_CONVERT(place + grade * 3.0, single_bits);
    FP_EACH_LANE(i) {
        FP_LANE(a, i) = table[FP_LANE(entry, i)];
        FP_LANE(b, i) = table[FP_LANE(entry, i) + 1];
    }
    variables[0] = a * cosine + b * sine;
    variables[1] = b * cosine - a * sine;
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
