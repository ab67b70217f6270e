# Cython sees a vec as a double; the C compiler sees the vector type of fpgen_lanes.h.

from fpgen_abi cimport int64_t, uint64_t

cdef extern from "fpgen_lanes.h" nogil:
    enum: LANES
    const double INFINITY, NAN
    ctypedef double vec
    ctypedef long long mask
    vec splat(double)
    double lane(vec, int)
    bint lane_set(mask, int)
    mask less(vec, vec)
    mask at_most(vec, vec)
    mask not_finite(vec)
    mask no_lanes()
    mask only_lane(int)
    vec where(mask, vec, vec)
    bint any_lane "any" (mask)

cdef extern from "fpgen_random.h" nogil:
    ctypedef struct streams:
        pass
    void clear_streams(streams*)
    void seed_lane(streams*, mask, const uint64_t*, int64_t)
    vec draw_uniform(streams*)
    vec peek_uniform(streams*)
    void draw_normals(streams*, vec*, int)

# Declared without argument types, which Cython would otherwise cast to.
cdef extern from "fpgen_math.h" nogil:
    double s_div(...), s_if_less(...), s_sqrt(...), s_abs(...), s_sign(...), s_max(...), s_min(...)
    double s_root(...), s_ratio(...), s_powi(...), s_pow(...), s_exp(...), s_log(...)
    double s_sin(...), s_cos(...), s_tan(...), s_asin(...), s_acos(...), s_atan(...), s_atan2(...)
    double s_sinh(...), s_cosh(...), s_tanh(...), s_asinh(...), s_acosh(...), s_atanh(...)
    double s_erf(...), s_erfc(...), s_tgamma(...), s_expm1(...), s_log1p(...)
    double s_floor(...), s_ceil(...)
    vec v_div(...), v_if_less(...), v_sqrt(...), v_abs(...), v_sign(...), v_max(...), v_min(...)
    vec v_root(...), v_ratio(...), v_powi(...), v_pow(...), v_exp(...), v_log(...)
    vec v_sin(...), v_cos(...), v_tan(...), v_asin(...), v_acos(...), v_atan(...), v_atan2(...)
    vec v_sinh(...), v_cosh(...), v_tanh(...), v_asinh(...), v_acosh(...), v_atanh(...)
    vec v_erf(...), v_erfc(...), v_tgamma(...), v_expm1(...), v_log1p(...)
    vec v_floor(...), v_ceil(...)

cdef extern from "fpgen_lookup.h" nogil:
    vec v_lookup(const double*, int, vec, vec, vec)
