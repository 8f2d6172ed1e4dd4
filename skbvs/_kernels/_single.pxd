# Logarithms and powers in single precision, for loops in C that are to be vectorised.

cdef extern from * nogil:
    """
    #include "skbvs/_kernels/_vector.h"

    /* `vector_log` in single precision, to the base 2. */
    static inline float single_log2(float x)
    {
        const int32_t root_half = 0x3f3504f3;
        int32_t bits;
        float m;
        memcpy(&bits, &x, sizeof x);
        bits += 0x3f800000 - root_half;
        float k = (bits >> 23) - 127;
        bits = (bits & 0x007fffff) + root_half;
        memcpy(&m, &bits, sizeof m);
        const double c = 2 / 0.6931471805599453;
        float s = (m - 1) / (m + 1), a = s * s, b = a * a;
        return k + s * (((float) c + a * (float) (c / 3)) + b * ((float) (c / 5)
            + a * (float) (c / 7) + b * (float) (c / 9)));
    }

    /* 2^x for x up to 100, as `vector_exp` finds it. x is clipped at -100. */
    static inline float single_exp2(float x)
    {
        x = x < -100 ? -100 : x;
        float shifted = x + 12582912.0f, power;
        float r = (x - (shifted - 12582912.0f)) * 0.69314718f, a = r * r;
        uint32_t bits;
        memcpy(&bits, &shifted, sizeof bits);
        bits = (bits + 127) << 23;
        memcpy(&power, &bits, sizeof power);
        float even = 1 + a * (1.f / 10), odd = r * (1.f / 2 + a * (1.f / 120));
        return power + power * (2 * odd / (even - odd));
    }
    """
    float single_log2(float x)
    float single_exp2(float x)
