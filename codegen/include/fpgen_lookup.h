/* Quantities without a closed form, interpolated on grids that are uniform in sqrt(H - H_rest).
 *
 * The table starts with the offset of each row. A row holds, for three axes, the number of nodes,
 * the energy at rest and the energy of node 1 above it; then its values. */
#ifndef FPGEN_LOOKUP_H
#define FPGEN_LOOKUP_H

#include "fpgen_lanes.h"

FP_RARE vec v_lookup(const double *table, int number, vec h1, vec h2, vec h3) {
    vec result = splat(NAN);
    if (!table) return result;
    const double *row = table + (int64_t)table[number];
    vec energies[3] = {h1, h2, h3};
    FP_EACH_LANE(i) {
        int64_t first = 0, strides[3] = {0, 0, 0}, stride = 1;
        double shares[3] = {0, 0, 0}, sum = 0;
        int axes = 0;
        for (; axes < 3 && row[3 * axes] > 1; axes++) {
            double last = row[3 * axes] - 1;
            double level = (lane(energies[axes], i) - row[3 * axes + 1]) / row[3 * axes + 2];
            /* Half a step may end a little past the barrier. Further out, nothing is known. */
            if (!(level < 16 * last * last)) sum = NAN;
            level = level > 0 ? (level < last * last ? level : last * last) : 0;
            double node = (double)(int64_t)sqrt(level);
            if (node > last - 1) node = last - 1;
            shares[axes] = (level - node * node) / (2 * node + 1);
            first += (int64_t)node * stride;
            strides[axes] = stride;
            stride *= (int64_t)row[3 * axes];
        }
        for (int corner = 0; corner < 1 << axes; corner++) {
            int64_t at = first;
            double weight = 1;
            for (int axis = 0; axis < axes; axis++) {
                int high = corner >> axis & 1;
                weight *= high ? shares[axis] : 1 - shares[axis];
                at += high * strides[axis];
            }
            sum += weight * row[9 + at];
        }
        FP_LANE(result, i) = sum;
    }
    return result;
}

#endif
