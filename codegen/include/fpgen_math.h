/* The functions that the printer may call: s_name on a double, v_name on lanes. */
#ifndef FPGEN_MATH_H
#define FPGEN_MATH_H

#include "fpgen_lanes.h"

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error The arithmetic is not that of IEEE 754.
#endif

FP_INLINE double s_div(double a, double b) { return a / b; }
FP_INLINE vec v_div(vec a, vec b) { return a / b; }
FP_INLINE double s_if_less(double a, double b, double yes, double no) { return a < b ? yes : no; }
#if LANES == 8 /* where the compiler would turn the mask into a vector first */
FP_INLINE vec v_if_less(vec a, vec b, vec yes, vec no) {
    unsigned char set;
    __asm__("vcmpltpd %2, %1, %0" : "=Yk"(set) : "v"(a), "vm"(b));
    __asm__("vmovapd %1, %0%{%2%}" : "+v"(no) : "v"(yes), "Yk"(set));
    return no;
}
#else
FP_INLINE vec v_if_less(vec a, vec b, vec yes, vec no) { return where(less(a, b), yes, no); }
#endif
FP_INLINE double s_sqrt(double x) { return sqrt(x); }
FP_INLINE double s_abs(double x) { return fabs(x); }
FP_INLINE vec v_abs(vec x) { return vec_of(bits_of(x) & 0x7fffffffffffffffULL); }

/* These pass a NaN on, so that a broken path is never taken for a survivor. */
FP_INLINE double s_sign(double x) { return x > 0 ? 1.0 : x < 0 ? -1.0 : x; }
FP_INLINE vec v_sign(vec x) {
    return where(less(splat(0), x), splat(1), where(less(x, splat(0)), splat(-1), x));
}
FP_INLINE double s_max(double a, double b) { return a < b || b != b ? b : a; }
FP_INLINE vec v_max(vec a, vec b) { return where(less(a, b) | FP_TRUTH(b != b), b, a); }
FP_INLINE double s_min(double a, double b) { return b < a || b != b ? b : a; }
FP_INLINE vec v_min(vec a, vec b) { return where(less(b, a) | FP_TRUTH(b != b), b, a); }

/* For Cholesky factors of matrices that are only semidefinite. */
FP_INLINE double s_root(double x) { return sqrt(x < 0 ? 0.0 : x); }
FP_INLINE vec v_root(vec x) { return v_sqrt(higher(splat(0), x)); }
FP_INLINE double s_ratio(double a, double b) { return b == 0 ? 0.0 : a / b; }
FP_INLINE vec v_ratio(vec a, vec b) { return where(FP_TRUTH(b == 0.0), splat(0), a / b); }

#define FP_POWI(name, type) \
    FP_INLINE type name(type x, int n) { \
        type power = x; \
        for (n--; n; n >>= 1, x *= x) if (n & 1) power *= x; \
        return power; \
    }
FP_POWI(s_powi, double)
FP_POWI(v_powi, vec)

#define FP_BY_LANE(name, lanes_name) \
    FP_INLINE double s_##name(double x) { return name(x); } \
    FP_RARE vec lanes_name(vec x) { FP_EACH_LANE(i) FP_LANE(x, i) = name(FP_LANE(x, i)); return x; }
#define FP_LIBM(name) FP_BY_LANE(name, v_##name)
#define FP_LIBM2(name) \
    FP_INLINE double s_##name(double x, double y) { return name(x, y); } \
    FP_RARE vec v_##name(vec x, vec y) { \
        FP_EACH_LANE(i) FP_LANE(x, i) = name(FP_LANE(x, i), FP_LANE(y, i)); \
        return x; \
    }
FP_LIBM(tan) FP_LIBM(asin) FP_LIBM(acos) FP_LIBM(atan) FP_LIBM(floor) FP_LIBM(ceil)
FP_LIBM(sinh) FP_LIBM(cosh) FP_LIBM(tanh) FP_LIBM(asinh) FP_LIBM(acosh) FP_LIBM(atanh)
FP_LIBM(erf) FP_LIBM(erfc) FP_LIBM(tgamma) FP_LIBM(expm1) FP_LIBM(log1p)
FP_LIBM2(pow) FP_LIBM2(atan2)
FP_BY_LANE(sin, libm_sin) FP_BY_LANE(cos, libm_cos) FP_BY_LANE(exp, libm_exp)
FP_BY_LANE(log, libm_log)

/* Adding this rounds to an integer, which then sits in the low bits. */
#define FP_ROUNDER 6755399441055744.0

/* The nearest whole number, for |x| < 2^51. */
FP_INLINE vec v_nearest(vec x) { return (x + FP_ROUNDER) - FP_ROUNDER; }

/* sin(x - turns * pi), negated where `parity` is odd. Pi is split so that the products are exact. */
FP_INLINE vec reduced_sine(vec x, vec turns, bits parity) {
    vec r = x - turns * 0x1.921fb54p+1;
    r = r - turns * 0x1.10b461p-29;
    r = r - turns * 0x1.a62633145c06ep-57;
    vec z = r * r, z2 = z * z, z4 = z2 * z2;
    vec low = (-1.0 / 6 + z * (1.0 / 120)) + z2 * (-1.0 / 5040 + z * (1.0 / 362880));
    vec middle = (-1.0 / 39916800 + z * (1.0 / 6227020800.0))
        + z2 * (-1.0 / 1307674368000.0 + z * (1.0 / 355687428096000.0));
    vec high = -1.0 / 121645100408832000.0 + z * (1.0 / 51090942171709440000.0);
    vec sine = r + r * z * (low + z4 * (middle + z4 * high));
    sine = where(less(splat(1), sine), splat(1), where(less(sine, splat(-1)), splat(-1), sine));
    return vec_of(bits_of(sine) ^ (parity << 63));
}

FP_INLINE vec v_sin(vec x) {
    vec rounded = x * 0.3183098861837907 + FP_ROUNDER;
    vec sine = reduced_sine(x, rounded - FP_ROUNDER, bits_of(rounded));
    mask large = less(splat(1e6), v_abs(x));
    return any(large) ? where(large, libm_sin(x), sine) : sine;
}

FP_INLINE vec v_cos(vec x) {
    vec rounded = (x * 0.3183098861837907 + 0.5) + FP_ROUNDER;
    vec cosine = reduced_sine(x, (rounded - FP_ROUNDER) - 0.5, bits_of(rounded));
    mask large = less(splat(1e6), v_abs(x));
    return any(large) ? where(large, libm_cos(x), cosine) : cosine;
}

/* 2^x for |x| < 1000, to 1e-8: for chances, which need be no finer than the normals. */
FP_INLINE vec chance_exp2(vec x) {
    vec rounded = x + FP_ROUNDER, r = (x - (rounded - FP_ROUNDER)) * 0.6931471805599453, r2 = r * r;
    vec low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    vec high = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    return (low + r2 * r2 * high) * vec_of((bits_of(rounded) + 1023) << 52);
}

FP_INLINE vec v_exp(vec x) {
    vec rounded = x * 1.4426950408889634 + FP_ROUNDER, twos = rounded - FP_ROUNDER;
    vec r = (x - twos * 0x1.62e42feep-1) - twos * 0x1.a39ef35793c76p-33;
    vec r2 = r * r, r4 = r2 * r2;
    vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    vec high = (1.0 / 3628800 + r * (1.0 / 39916800))
        + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800.0));
    vec series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    vec power = series * vec_of((bits_of(rounded) + 1023) << 52);
    mask large = less(splat(700), v_abs(x));
    return any(large) ? where(large, libm_exp(x), power) : power;
}

/* With x = m 2^e and m within a factor sqrt(2) of 1, log m = 2 atanh(f / (2 + f)) for f = m - 1. */
FP_INLINE vec v_log(vec x) {
    bits offset = bits_of(x) + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL);
    vec e = vec_of((offset >> 52) | bits_of(splat(0x1p52))) - (0x1p52 + 1023);
    vec f = vec_of((offset & 0x000fffffffffffffULL) + 0x3fe6a09e667f3bcdULL) - 1.0;
    vec w = f / (2.0 + f), z = w * w, z2 = z * z, z4 = z2 * z2;
    vec low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    vec middle = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    vec series = z * (low + z4 * (middle + z4 * (2.0 / 19 + z * (2.0 / 21))));
    vec result = e * 0x1.62e42feep-1 + (f - (w * (f - series) - e * 0x1.a39ef35793c76p-33));
    mask unusual = ~(at_most(splat(0x1p-1022), x) & less(x, splat(INFINITY)));
    return any(unusual) ? where(unusual, libm_log(x), result) : result;
}

/* Whether the compiler kept what the kernels rely on: NaN, the order of sums, and subnormals. */
FP_RARE int arithmetic_is_safe(void) {
    volatile double zero = 0, four = 4, tiny = 0x1p-1022;
    volatile double subnormal = tiny / four;
    return any(not_finite(splat(zero / zero))) && subnormal > 0
        && fabs(lane(v_sin(splat(four)), 0) - sin(four)) < 1e-15;
}

#endif
