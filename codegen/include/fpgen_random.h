/* One xoshiro256++ stream per lane, and Box-Muller normals drawn in the lanes. */
#ifndef FPGEN_RANDOM_H
#define FPGEN_RANDOM_H

#include "fpgen_lanes.h"

typedef struct { bits a, b, c, d; } streams;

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

/* Two independent standard normals, to single precision. The radius takes 40 bits and the angle
 * 24, so the tail ends at sqrt(82 log 2) = 7.54 standard deviations. */
FP_INLINE void draw_normal_pair(streams *s, vec *out) {
    bits word = next_bits(s);
    single u = FP_CONVERT(one_to_two(word & ~0xffffffULL) - (1.0 - 0x1p-41), single);
    single half = FP_CONVERT((one_to_two(word << 40) - (1.5 - 0x1p-25)) * 3.141592653589793, single);

    /* u = m 2^e with m within a factor sqrt(2) of 1; log m = 2 atanh((m - 1) / (m + 1)). */
    single_bits offset = single_bits_of(u) - 0x3f3504f3;
    single e = FP_CONVERT(offset >> 23, single);
    single m = single_of((offset & 0x007fffff) + 0x3f3504f3);
    single w = (1.0f - m) / (1.0f + m), w2 = w * w;
    single series = 4.0f + w2 * (4.0f / 3 + w2 * (4.0f / 5 + w2 * (4.0f / 7 + w2 * (4.0f / 9))));
    single radius = single_sqrt(w * series - e * 1.3862943611198906f);

    single z = half * half;
    single sine = half * (1.0f + z * (-1.0f / 6 + z * (1.0f / 120 + z * (-1.0f / 5040
        + z * (1.0f / 362880 + z * (-1.0f / 39916800))))));
    single cosine = 1.0f + z * (-1.0f / 2 + z * (1.0f / 24 + z * (-1.0f / 720 + z * (1.0f / 40320
        + z * (-1.0f / 3628800 + z * (1.0f / 479001600))))));
    out[0] = FP_CONVERT(radius * (2.0f * sine * cosine), vec);
    out[1] = FP_CONVERT(radius * (cosine * cosine - sine * sine), vec);
}

/* Fills `out`, which must have room for `count` rounded up to an even number. */
FP_INLINE void draw_normals(streams *s, vec *out, int count) {
    for (int i = 0; i < count; i += 2) draw_normal_pair(s, out + i);
}

#endif
