/* Vector lanes: `vec` holds one double per path.
 *
 * Compilers do not reliably vectorise a simulator's loop, so the types are explicit. Without
 * vector extensions, or with FPGEN_PLAIN, there is one lane and `vec` is a double. Every function
 * acts on each lane alone, so a path never depends on its neighbours. */
#ifndef FPGEN_LANES_H
#define FPGEN_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(FPGEN_PLAIN)
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#define FP_INLINE static inline __attribute__((always_inline))
#define FP_RARE static __attribute__((noinline, unused))
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef float single __attribute__((vector_size(4 * LANES)));
typedef int32_t single_bits __attribute__((vector_size(4 * LANES)));
#define FP_LANE(v, i) ((v)[i])
#define FP_TRUTH(comparison) ((mask)(comparison))
#define FP_CONVERT(v, type) __builtin_convertvector(v, type)
#define rarely(condition) __builtin_expect(!!(condition), 0)
#define first_lane(set) __builtin_ctz(set)
#else
#define LANES 1
#define FP_INLINE static inline
#define FP_RARE static inline
typedef double vec;
typedef int64_t mask;
typedef uint64_t bits;
typedef float single;
typedef int32_t single_bits;
#define FP_LANE(v, i) (v)
#define FP_TRUTH(comparison) (-(mask)(comparison))
#define FP_CONVERT(v, type) ((type)(v))
#define rarely(condition) (condition)
#define first_lane(set) 0
#endif

#define FP_EACH_LANE(i) for (int i = 0; i < LANES; i++)
#define FP_REINTERPRET(name, from, to) \
    FP_INLINE to name(from x) { to y; memcpy(&y, &x, sizeof y); return y; }
FP_REINTERPRET(bits_of, vec, bits)
FP_REINTERPRET(vec_of, bits, vec)

FP_INLINE vec splat(double x) { vec zero = {0}; return x - zero; }
FP_INLINE double lane(vec v, int i) { return FP_LANE(v, i); }
FP_INLINE void set_lane(vec *v, int i, double x) { FP_LANE(*v, i) = x; }
FP_INLINE mask less(vec a, vec b) { return FP_TRUTH(a < b); }
FP_INLINE mask at_most(vec a, vec b) { return FP_TRUTH(a <= b); }
FP_INLINE mask not_finite(vec a) { return FP_TRUTH(a - a != 0.0); }
FP_INLINE mask no_lanes(void) { mask none = {0}; return none; }
FP_INLINE bits blend_bits(mask m, bits a, bits b) { return ((bits)m & a) | (~(bits)m & b); }
FP_INLINE vec where(mask m, vec a, vec b) { return vec_of(blend_bits(m, bits_of(a), bits_of(b))); }

FP_INLINE double least_lane(vec v) {
    double least = FP_LANE(v, 0);
    FP_EACH_LANE(i) least = FP_LANE(v, i) < least ? FP_LANE(v, i) : least;
    return least;
}

/* A set of lanes is a mask, or an int with a bit for each. `lane_bits` is the way back. */
FP_INLINE mask lane_mask(int set) {
    mask own;
    FP_EACH_LANE(i) FP_LANE(own, i) = 1 << i;
    return FP_TRUTH((own & (int64_t)set) != 0);
}

/* Inline assembly, because <immintrin.h> alone would add a second to every build. */
#if LANES == 8
#define FP_SQRT(name, type, suffix) \
    FP_INLINE type name(type x) { __asm__("vsqrt" suffix " %0, %0" : "+v"(x)); return x; }
FP_INLINE int lane_bits(mask m) {
    unsigned char set;
    __asm__("vptestmq %1, %1, %0" : "=k"(set) : "v"(m));
    return set;
}
#elif LANES == 4
#define FP_SQRT(name, type, suffix) \
    FP_INLINE type name(type x) { __asm__("vsqrt" suffix " %0, %0" : "+x"(x)); return x; }
FP_INLINE int lane_bits(mask m) {
    int set;
    __asm__("vmovmskpd %1, %0" : "=r"(set) : "x"(m));
    return set;
}
#else
#define FP_SQRT(name, type, suffix) \
    FP_INLINE type name(type x) { FP_EACH_LANE(i) FP_LANE(x, i) = sqrt(FP_LANE(x, i)); return x; }
FP_INLINE int lane_bits(mask m) {
    int set = 0;
    FP_EACH_LANE(i) set |= (int)(FP_LANE(m, i) & (1 << i));
    return set;
}
#endif
FP_SQRT(v_sqrt, vec, "pd")
FP_INLINE int any(mask m) { return lane_bits(m) != 0; }

/* `lower` and `higher` give b if either is NaN. */
#if LANES > 2
FP_INLINE vec lower(vec a, vec b) { __asm__("vminpd %2, %1, %0" : "=v"(a) : "v"(a), "vm"(b)); return a; }
FP_INLINE vec higher(vec a, vec b) { __asm__("vmaxpd %2, %1, %0" : "=v"(a) : "v"(a), "vm"(b)); return a; }
#else
FP_INLINE vec lower(vec a, vec b) { return where(less(a, b), a, b); }
FP_INLINE vec higher(vec a, vec b) { return where(less(b, a), a, b); }
#endif
#if LANES == 8
FP_INLINE int positive_lanes(vec x) {
    unsigned char set;
    __asm__("vcmpltpd %2, %1, %0" : "=k"(set) : "v"(splat(0.0)), "vm"(x));
    return set;
}
#else
FP_INLINE int positive_lanes(vec x) { return lane_bits(less(splat(0.0), x)); }
#endif

#endif
