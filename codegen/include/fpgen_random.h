/* Each lane has a xoshiro256++ stream for its Box-Muller normals, and a SplitMix64 stream for its
 * uniforms. They are apart so that two runs with different steps can share both. */
#ifndef FPGEN_RANDOM_H
#define FPGEN_RANDOM_H

#include "fpgen_lanes.h"

#define FP_PI 3.141592653589793
#define FP_GOLDEN 0x9e3779b97f4a7c15ULL
#define PAIRS 8 /* of normals that are made at once */
#define BUFFER (2 * PAIRS)

/* Turns the normals of two steps, `period` in each, into those of one step twice as long.
 * `ring` holds the normals from number `read` to `made`, modulo its size, which is `last` + 1. */
typedef struct { single *ring; unsigned period, last, read, made, place; } merger;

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

FP_INLINE void seed_lanes(
    streams *s, mask which, const uint64_t *key, int64_t first, const int64_t *paths
) {
    bits numbers;
    memcpy(&numbers, paths, sizeof numbers);
    bits mixed = scramble_lanes((numbers + (uint64_t)first) * FP_GOLDEN + key[0]);
    s->a = blend_bits(which, mixed, s->a);
    s->b = blend_bits(which, scramble_lanes(mixed + key[1]), s->b);
    s->c = blend_bits(which, scramble_lanes(mixed + key[2]), s->c);
    s->d = blend_bits(which, scramble_lanes(mixed + key[3]), s->d);
    s->key = blend_bits(which, s->b + s->c, s->key);
    s->counter = blend_bits(which, s->key, s->counter);
}

/* `ring` must have room for 2 (period + BUFFER) normals. */
FP_INLINE void merge_steps(streams *s, int period, single *ring) {
    unsigned size = BUFFER;
    while (size < (unsigned)period + BUFFER) size *= 2;
    s->merged.period = period;
    s->merged.ring = ring;
    s->merged.last = size - 1;
}

FP_INLINE void empty_buffers(streams *s) {
    s->buffered = s->merged.read = s->merged.made = s->merged.place = 0;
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

/* Writes the low halves of the lanes' words, and then their high halves. */
#if LANES > 1
#if LANES == 8
#define FP_HALVES 0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15
#elif LANES == 4
#define FP_HALVES 0, 2, 4, 6, 1, 3, 5, 7
#else
#define FP_HALVES 0, 2, 1, 3
#endif
FP_INLINE void split_words(bits words, singles_bits *out) {
#ifdef __clang__
    *out = __builtin_shufflevector((singles_bits)words, (singles_bits)words, FP_HALVES);
#else
    *out = __builtin_shuffle((singles_bits)words, (singles_bits){FP_HALVES});
#endif
}
#else
FP_INLINE void split_words(bits words, singles_bits *out) {
    out[0] = (int32_t)words, out[1] = (int32_t)(words >> 32);
}
#endif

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
    singles series = 4.0f + w2 * (1.3333337f + w2 * (0.799774981f + w2 * 0.591620543f));
    return w * series - e * 1.3862943611198906f;
}

/* Box-Muller pairs, to single precision; the polynomials are Chebyshev fits. A pair takes half of
 * two words: 31 + 9 bits for the radius, so that the tail ends at sqrt(82 log 2) = 7.54 standard
 * deviations, 23 for an angle within half a turn, and one for the other half. One pair is a long
 * chain of dependent operations; a buffer made stage by stage lets the processor overlap them. */
FP_RARE void make_normals(streams *s, single *out) {
    enum { WIDE = PAIRS * sizeof(single) / sizeof(singles) };
    singles_bits first[WIDE], second[WIDE];
    singles radius[WIDE], sines[WIDE], cosines[WIDE];
    for (int i = 0; i < PAIRS / 2; i++) {
        split_words(next_bits(s), first + i * WIDE / (PAIRS / 2));
        split_words(next_bits(s), second + i * WIDE / (PAIRS / 2));
    }
    for (int i = 0; i < WIDE; i++) {
        /* As the last bits of 2^-17, the nine count in units of 2^-40. */
        singles fine = singles_of((second[i] & 0x1ff) | 0x37000000) - (0x1p-17f - 0x1p-41f);
        radius[i] = squared_radius(FP_CONVERT(first[i] & INT32_MAX, singles) * 0x1p-31f + fine);
    }
    for (int i = 0; i < WIDE; i++) radius[i] = singles_sqrt(radius[i]);
    for (int i = 0; i < WIDE; i++) {
        singles angle = FP_CONVERT((second[i] & ~0x1ff) | 0x100, singles) * (float)(FP_PI * 0x1p-32);
        singles z = angle * angle;
        singles length = singles_of(singles_bits_of(radius[i]) ^ (first[i] & INT32_MIN));
        sines[i] = length * (angle * (1.0f + z * (-0.16666666f + z * (8.33324234e-3f
            + z * (-1.98227613e-4f + z * 2.63481538e-6f)))));
        cosines[i] = length * (1.0f + z * (-0.5f + z * (4.16666594e-2f + z * (-1.3888652e-3f
            + z * (2.47746009e-5f + z * -2.62979443e-7f)))));
    }
    for (int i = 0; i < WIDE; i++) {
        memcpy((char *)out + i * sizeof(singles), sines + i, sizeof(singles));
        memcpy((char *)(out + PAIRS) + i * sizeof(singles), cosines + i, sizeof(singles));
    }
}

FP_RARE void merge_normals(streams *s) {
    merger m = s->merged;
    for (int i = 0; i < BUFFER; i++) {
        while (rarely((int)(m.read + m.period - m.made) >= 0)) {
            make_normals(s, m.ring + (m.made & m.last));
            m.made += BUFFER;
        }
        s->buffer[i] = (m.ring[m.read & m.last] + m.ring[(m.read + m.period) & m.last]) * 0.70710678f;
        m.read++;
        if (++m.place == m.period) m.place = 0, m.read += m.period;
    }
    s->merged = m;
}

FP_INLINE void draw_normals(streams *s, vec *out, int count) {
    for (int i = 0; i < count; i++) {
        if (rarely(!s->buffered)) {
            if (s->merged.period) merge_normals(s);
            else make_normals(s, s->buffer);
            s->buffered = BUFFER;
        }
        out[i] = widen(s->buffer[BUFFER - s->buffered--]);
    }
}

#endif
