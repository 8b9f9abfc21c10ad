// Arithmetic on four trials at once. The vector types are those of GCC and Clang, which use AVX2 if they are allowed
// to, and else what any processor has. No header is included, so that a kernel compiles in a moment.

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || __FLT_EVAL_METHOD__ > 0
#error "The compiler's flags change its arithmetic, as -ffast-math does."
#endif
static_assert(sizeof(0.1) == 8, "The compiler's flags make constants single precision.");

typedef long long Index;
typedef double Lanes __attribute__((vector_size(32), aligned(8)));
typedef decltype(Lanes{} < Lanes{}) Bits;

// As records.py and kernel.py have them.
constexpr int LANES = 4;
constexpr double TABLE_REACH_MV = 200;
constexpr double ROWS_PER_MV = 16;
constexpr double FIRST_ROW_MV = -TABLE_REACH_MV + 1.4142e-6;

// A node's row of the cable's equations: diagonal * v - (its neighbours' share) = source.
struct Node {
    Lanes v, diagonal, source;
};

#define INLINE static inline __attribute__((always_inline))
#define EACH_LANE(value) Lanes found; for (int k = 0; k < LANES; ++k) found[k] = value; return found
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Bits{__VA_ARGS__})
#endif

// Adding this rounds to a whole number, which then stands in the lowest bits.
constexpr double ROUNDER = 0x1.8p52;
constexpr double LN_2 = 0.6931471805599453;

INLINE Lanes splat(double x) { return Lanes{x, x, x, x}; }
INLINE Lanes where(Bits test, Lanes so, Lanes otherwise) { return test ? so : otherwise; }
INLINE Lanes fabs(Lanes x) { return (Lanes)((Bits)x & ~(Bits)splat(-0.0)); }
INLINE Lanes sqrt(Lanes x) { EACH_LANE(__builtin_sqrt(x[k])); }
INLINE Lanes floor(Lanes x) { EACH_LANE(__builtin_floor(x[k])); }
INLINE Lanes sin(Lanes x) { EACH_LANE(__builtin_sin(x[k])); }
INLINE Lanes cos(Lanes x) { EACH_LANE(__builtin_cos(x[k])); }
INLINE Lanes sinh(Lanes x) { EACH_LANE(__builtin_sinh(x[k])); }
INLINE Lanes cosh(Lanes x) { EACH_LANE(__builtin_cosh(x[k])); }
INLINE Lanes tanh(Lanes x) { EACH_LANE(__builtin_tanh(x[k])); }
INLINE Lanes atan(Lanes x) { EACH_LANE(__builtin_atan(x[k])); }
INLINE Lanes log10(Lanes x) { EACH_LANE(__builtin_log10(x[k])); }
INLINE Lanes pow(Lanes x, Lanes y) { EACH_LANE(__builtin_pow(x[k], y[k])); }
INLINE Lanes fmod(Lanes x, Lanes y) { EACH_LANE(__builtin_fmod(x[k], y[k])); }

// 2^n times the Taylor series of the remainder, to 1e-11.
// Like NEURON's own, it goes no higher than exp(700), and is 0 below exp(-700): the bits of 2^-1023 are those of 0.
INLINE Lanes exp(Lanes x) {
    x = where(x > 700, splat(700), x);
    x = where(x < -700, splat(-1023 * LN_2), x);
    const Lanes rounded = x * (1 / LN_2) + ROUNDER;
    const Lanes r = x - (rounded - ROUNDER) * LN_2;
    const Lanes r2 = r * r;
    const Lanes r4 = r2 * r2;
    const Lanes low = (r + 1) + r2 * (r * (1. / 6) + 1. / 2);
    const Lanes middle = (r * (1. / 120) + 1. / 24) + r2 * (r * (1. / 5040) + 1. / 720);
    const Lanes high = r * (1. / 362880) + 1. / 40320;
    return (low + r4 * (middle + r4 * high)) * (Lanes)(((Bits)rounded + 1023) << 52);
}

// With x = 2^n m and m near 1, log m = 2 atanh((m - 1) / (m + 1)), whose series is taken to 1e-11.
INLINE Lanes log(Lanes x) {
    typedef unsigned long long Unsigned __attribute__((vector_size(32)));
    const Bits biased = (Bits)((Unsigned)((Bits)x + ((Bits)splat(1) - (Bits)splat(0.7071067811865476))) >> 52);
    const Lanes m = (Lanes)((Bits)x - ((biased - 1023) << 52));
    const Lanes n = (Lanes)(biased + (Bits)splat(ROUNDER)) - (ROUNDER + 1023);
    const Lanes s = (m - 1) / (m + 1);
    const Lanes s2 = s * s;
    const Lanes s4 = s2 * s2;
    const Lanes series = (s2 * (2. / 3) + 2) + s4 * ((s2 * (2. / 7) + 2. / 5) + s4 * (s2 * (2. / 11) + 2. / 9));
    const Lanes at_an_edge = where(x == 0, splat(-__builtin_inf()), where(x > 0, x, splat(__builtin_nan(""))));
    return where((x > 0) & (x < __builtin_inf()), n * LN_2 + s * series, at_an_edge);
}

// Quicker than pow, and the same if x is positive or y is no whole number.
INLINE Lanes pow_by_log(Lanes x, Lanes y) { return exp(y * log(x)); }

// Of a mod file's TABLE. The entry may lie beyond the last, or be NaN.
template <int COUNT>
INLINE Lanes abscissa(Lanes entry, const double (&all)[COUNT]) {
    EACH_LANE(all[entry[k] >= COUNT ? COUNT - 1 : entry[k] > 0 ? (int)entry[k] : 0]);
}

// Each trial has a row of its own. Four columns of each are interpolated at a time, and then turned into lanes.
template <int COLUMNS>
INLINE void look_up(const double* table, Lanes v, Lanes (&found)[COLUMNS]) {
    constexpr double LAST = 2 * TABLE_REACH_MV * ROWS_PER_MV;
    Lanes place = v * ROWS_PER_MV - FIRST_ROW_MV * ROWS_PER_MV;
    place = where(place > 0, place, splat(0));  // This also catches NaN.
    place = where(place < LAST, place, splat(LAST));
    const Lanes rounded = (place - 0.5) + ROUNDER;
    const Lanes share = place - (rounded - ROUNDER);
    const Lanes* rows[LANES];
#pragma GCC unroll 4
    for (int k = 0; k < LANES; ++k) rows[k] = (const Lanes*)(table + (int)((Bits)rounded)[k] * COLUMNS);
#pragma GCC unroll 16
    for (int block = 0; block < COLUMNS / LANES; ++block) {
        Lanes own[LANES];
#pragma GCC unroll 4
        for (int k = 0; k < LANES; ++k) own[k] = rows[k][block] + share[k] * (rows[k][block + COLUMNS / LANES] - rows[k][block]);
        const Lanes even[] = {SHUFFLE(own[0], own[1], 0, 4, 2, 6), SHUFFLE(own[2], own[3], 0, 4, 2, 6)};
        const Lanes odd[] = {SHUFFLE(own[0], own[1], 1, 5, 3, 7), SHUFFLE(own[2], own[3], 1, 5, 3, 7)};
        found[LANES * block] = SHUFFLE(even[0], even[1], 0, 1, 4, 5);
        found[LANES * block + 1] = SHUFFLE(odd[0], odd[1], 0, 1, 4, 5);
        found[LANES * block + 2] = SHUFFLE(even[0], even[1], 2, 3, 6, 7);
        found[LANES * block + 3] = SHUFFLE(odd[0], odd[1], 2, 3, 6, 7);
    }
}
