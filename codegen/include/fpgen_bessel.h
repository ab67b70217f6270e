/* The exact step of a squared Bessel process that is absorbed at zero (Makarov and Glew 2010).
 *
 * For dy = a dt + sqrt(beta y) dW, let n = 2 a / beta < 1 and z = 2 y / (beta dt). With G drawn
 * from Gamma(1 - n), the path is absorbed at the share z / G of the step if that is under 1.
 * Otherwise y changes by the factor chi2 / (2 z), with 2 degrees and the noncentrality 2 (z - G). */
#ifndef FPGEN_BESSEL_H
#define FPGEN_BESSEL_H

#include "fpgen_random.h"

FP_INLINE double scalar_uniform(uint64_t *state) {
    return ((scramble(*state += FP_GOLDEN) >> 12) + 0.5) * 0x1p-52;
}

FP_INLINE double scalar_normal(uint64_t *state) {
    double radius = sqrt(-2 * log(scalar_uniform(state)));
    return radius * cos(2 * FP_PI * scalar_uniform(state));
}

/* Marsaglia and Tsang's method (2000), for one more than the shape, and scaled back. */
FP_INLINE double scalar_gamma(uint64_t *state, double shape) {
    double d = shape + 2.0 / 3, scale = pow(scalar_uniform(state), 1 / shape);
    for (;;) {
        double x = scalar_normal(state), v = 1 + x / sqrt(9 * d);
        v = v * v * v;
        if (v > 0 && log(scalar_uniform(state)) < x * x / 2 + d - d * v + d * log(v))
            return d * v * scale;
    }
}

/* In the `near` lanes: the factor on the distance, whose `power` is y; or 1 - G / z if absorbed. */
FP_RARE vec bessel_step(mask near, bits seeds, vec z, vec n, vec normal, double power) {
    FP_EACH_LANE(i) if (FP_LANE(near, i)) {
        uint64_t state = FP_LANE(seeds, i);
        double own = FP_LANE(z, i), gamma = scalar_gamma(&state, 1 - FP_LANE(n, i));
        if (gamma >= own) {
            FP_LANE(z, i) = 1 - gamma / own;
        } else {
            double along = FP_LANE(normal, i) + sqrt(2 * (own - gamma)), across = scalar_normal(&state);
            FP_LANE(z, i) = pow((along * along + across * across) / (2 * own), 1 / power);
        }
    }
    return z;
}

#endif
