/* Each lane has a xoshiro256++ stream for its Box-Muller normals, and a SplitMix64 stream for its
 * uniforms. They are apart so that two runs with different steps can share both. */
#ifndef FPGEN_RANDOM_H
#define FPGEN_RANDOM_H

#include "fpgen_lanes.h"

#define FP_PI 3.141592653589793
#define FP_GOLDEN 0x9e3779b97f4a7c15ULL
#define PAIRS 8 /* of normals that are made at once */
#define BUFFER (2 * PAIRS)

/* Turns the normals of two steps, `period` in each, into those of one step twice as long. */
typedef struct { single fine[BUFFER], *sums; int period, fine_left, sums_left; } merger;

/* A lane may be seeded only while the buffer is empty, or its path would depend on the others. */
typedef struct {
    bits a, b, c, d, key, counter;
    single buffer[BUFFER];
    int buffered;
    merger merged;
} streams;

/* The SplitMix64 finaliser: a bijection, so two paths never share a state. */
#define FP_SCRAMBLE(name, type) \
    FP_INLINE type name(type z) { \
        z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL; \
        z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL; \
        return z ^ (z >> 31); \
    }
FP_SCRAMBLE(scramble, uint64_t)
FP_SCRAMBLE(scramble_lanes, bits)

FP_INLINE void seed_lane(streams *s, mask which, const uint64_t *key, int64_t path) {
    bits zero = {0};
    uint64_t mixed = scramble((uint64_t)path * FP_GOLDEN + key[0]);
    s->a = blend_bits(which, zero + mixed, s->a);
    s->b = blend_bits(which, zero + scramble(mixed + key[1]), s->b);
    s->c = blend_bits(which, zero + scramble(mixed + key[2]), s->c);
    s->d = blend_bits(which, zero + scramble(mixed + key[3]), s->d);
    s->key = blend_bits(which, s->b + s->c, s->key);
    s->counter = blend_bits(which, s->key, s->counter);
}

/* With a `period`, the steps are merged, and `sums` must have room for that many normals. */
FP_INLINE void clear_streams(streams *s, int period, single *sums) {
    memset(s, 0, sizeof *s);
    s->merged.period = period;
    s->merged.sums = sums;
}

FP_INLINE void empty_buffers(streams *s) {
    s->buffered = s->merged.fine_left = s->merged.sums_left = 0;
}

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

FP_INLINE vec as_uniform(bits word) { return one_to_two(word) - (1.0 - 0x1p-53); }
FP_INLINE bits draw_word(streams *s) { return scramble_lanes(s->counter += FP_GOLDEN); }
FP_INLINE vec draw_uniform(streams *s) { return as_uniform(draw_word(s)); }

/* Uniforms that a path keeps for life, numbered from 0. They leave the streams as they are. */
FP_INLINE vec path_uniform(const streams *s, int number) {
    return as_uniform(scramble_lanes(s->key - (uint64_t)number * FP_GOLDEN));
}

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
FP_RARE void make_normals(streams *s, single *out) {
    enum { WIDE = PAIRS * sizeof(single) / sizeof(singles) };
    singles radius[WIDE], half[WIDE];
    for (int i = 0; i < PAIRS; i++) {
        bits word = next_bits(s);
        out[i] = FP_CONVERT(one_to_two(word & ~0xffffffULL) - (1.0 - 0x1p-41), single);
        out[PAIRS + i] = FP_CONVERT((one_to_two(word << 40) - (1.5 - 0x1p-25)) * FP_PI, single);
    }
    memcpy(radius, out, sizeof radius);
    memcpy(half, out + PAIRS, sizeof half);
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
    memcpy(out, radius, sizeof radius);
    memcpy(out + PAIRS, half, sizeof half);
}

FP_RARE void merge_normals(streams *s) {
    merger *m = &s->merged;
    for (int i = 0; i < BUFFER; i++) {
        for (int k = 0; !m->sums_left && k < 2 * m->period; k++) {
            if (!m->fine_left) make_normals(s, m->fine), m->fine_left = BUFFER;
            single normal = m->fine[BUFFER - m->fine_left--] * 0.70710678f;
            if (k < m->period) m->sums[k] = normal;
            else m->sums[k - m->period] += normal;
        }
        if (!m->sums_left) m->sums_left = m->period;
        s->buffer[i] = m->sums[m->period - m->sums_left--];
    }
}

FP_INLINE void draw_normals(streams *s, vec *out, int count) {
    for (int i = 0; i < count; i++) {
        if (!s->buffered) {
            if (s->merged.period) merge_normals(s);
            else make_normals(s, s->buffer);
            s->buffered = BUFFER;
        }
        out[i] = widen(s->buffer[BUFFER - s->buffered--]);
    }
}

#endif
