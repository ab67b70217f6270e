/* One xoshiro256++ stream per lane, and Box-Muller normals drawn in the lanes. */
#ifndef FPGEN_RANDOM_H
#define FPGEN_RANDOM_H

#include "fpgen_lanes.h"

#define FP_PI 3.141592653589793
#define BUFFER 8 /* pairs of normals that are made at once */

/* A lane may be seeded only while the buffer is empty, or its path would depend on the others. */
typedef struct { bits a, b, c, d; single buffer[2][BUFFER]; int buffered; } streams;

/* The SplitMix64 finaliser: a bijection, so two paths never share a state. */
FP_INLINE uint64_t scramble(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
}

FP_INLINE void seed_lane(streams *s, mask which, const uint64_t *key, int64_t path) {
    bits zero = {0};
    uint64_t mixed = scramble((uint64_t)path * 0x9e3779b97f4a7c15ULL + key[0]);
    s->a = blend_bits(which, zero + mixed, s->a);
    s->b = blend_bits(which, zero + scramble(mixed + key[1]), s->b);
    s->c = blend_bits(which, zero + scramble(mixed + key[2]), s->c);
    s->d = blend_bits(which, zero + scramble(mixed + key[3]), s->d);
}

FP_INLINE void clear_streams(streams *s) { memset(s, 0, sizeof *s); }

FP_INLINE bits next_bits(streams *s) {
    bits sum = s->a + s->d, result = ((sum << 23) | (sum >> 41)) + s->a, shifted = s->b << 17;
    s->c ^= s->a;
    s->d ^= s->b;
    s->b ^= s->c;
    s->a ^= s->d;
    s->c ^= shifted;
    s->d = (s->d << 45) | (s->d >> 19);
    return result;
}

/* The top 52 bits as a number in [1, 2). */
FP_INLINE vec one_to_two(bits x) { return vec_of((x >> 12) | 0x3ff0000000000000ULL); }

FP_INLINE vec draw_uniform(streams *s) { return one_to_two(next_bits(s)) - (1.0 - 0x1p-53); }

/* A uniform that leaves the streams as they are: a function of the state that no draw reveals. */
FP_INLINE vec peek_uniform(const streams *s) { return one_to_two(s->b + s->c) - (1.0 - 0x1p-53); }

/* Singles are half as wide as doubles, so two draws share a register. */
#if LANES > 1
typedef float singles __attribute__((vector_size(8 * LANES)));
typedef int32_t singles_bits __attribute__((vector_size(8 * LANES)));
#else
typedef float singles;
typedef int32_t singles_bits;
#endif
FP_REINTERPRET(singles_bits_of, singles, singles_bits)
FP_REINTERPRET(singles_of, singles_bits, singles)
#if LANES > 2
FP_SQRT(singles_sqrt, singles, "ps")
FP_INLINE vec widen(single x) { vec y; __asm__("vcvtps2pd %1, %0" : "=v"(y) : "v"(x)); return y; }
#else
FP_INLINE singles singles_sqrt(singles x) {
    for (unsigned i = 0; i < sizeof x / sizeof(float); i++) FP_LANE(x, i) = sqrtf(FP_LANE(x, i));
    return x;
}
FP_INLINE vec widen(single x) { return FP_CONVERT(x, vec); }
#endif

/* -2 log u. With u = m 2^e and m within a factor sqrt(2) of 1, log m = 2 atanh((m-1) / (m+1)). */
FP_INLINE singles squared_radius(singles u) {
    singles_bits offset = singles_bits_of(u) - 0x3f3504f3;
    singles e = FP_CONVERT(offset >> 23, singles);
    singles m = singles_of((offset & 0x007fffff) + 0x3f3504f3);
    singles w = (1.0f - m) / (1.0f + m), w2 = w * w;
    singles series = 4.0f + w2 * (4.0f / 3 + w2 * (4.0f / 5 + w2 * (4.0f / 7 + w2 * (4.0f / 9))));
    return w * series - e * 1.3862943611198906f;
}

/* Box-Muller pairs, to single precision. A pair takes one word: 40 bits for the radius and 24 for
 * the angle, so the tail ends at sqrt(82 log 2) = 7.54 standard deviations. One pair is a long
 * chain of dependent operations; a buffer made stage by stage lets the processor overlap them. */
FP_RARE void refill(streams *s) {
    enum { WIDE = BUFFER * sizeof(single) / sizeof(singles) };
    singles radius[WIDE], half[WIDE];
    for (int i = 0; i < BUFFER; i++) {
        bits word = next_bits(s);
        s->buffer[0][i] = FP_CONVERT(one_to_two(word & ~0xffffffULL) - (1.0 - 0x1p-41), single);
        s->buffer[1][i] = FP_CONVERT((one_to_two(word << 40) - (1.5 - 0x1p-25)) * FP_PI, single);
    }
    memcpy(radius, s->buffer[0], sizeof radius);
    memcpy(half, s->buffer[1], sizeof half);
    for (int i = 0; i < WIDE; i++) radius[i] = squared_radius(radius[i]);
    for (int i = 0; i < WIDE; i++) radius[i] = singles_sqrt(radius[i]);
    for (int i = 0; i < WIDE; i++) {
        singles z = half[i] * half[i];
        singles sine = half[i] * (1.0f + z * (-1.0f / 6 + z * (1.0f / 120 + z * (-1.0f / 5040
            + z * (1.0f / 362880 + z * (-1.0f / 39916800))))));
        singles cosine = 1.0f + z * (-1.0f / 2 + z * (1.0f / 24 + z * (-1.0f / 720
            + z * (1.0f / 40320 + z * (-1.0f / 3628800 + z * (1.0f / 479001600))))));
        half[i] = radius[i] * (cosine * cosine - sine * sine);
        radius[i] *= 2.0f * sine * cosine;
    }
    memcpy(s->buffer[0], radius, sizeof radius);
    memcpy(s->buffer[1], half, sizeof half);
    s->buffered = BUFFER;
}

/* Fills `out`, which must have room for `count` rounded up to an even number. */
FP_INLINE void draw_normals(streams *s, vec *out, int count) {
    for (int i = 0; i < count; i += 2) {
        if (!s->buffered) refill(s);
        out[i] = widen(s->buffer[0][BUFFER - s->buffered]);
        out[i + 1] = widen(s->buffer[1][BUFFER - s->buffered]);
        s->buffered--;
    }
}

#endif
