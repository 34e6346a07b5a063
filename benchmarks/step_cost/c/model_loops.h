/* The model in plain loops. A sum starts with its first product, which saves an addition. */

static const float A[STATES][STATES] = MODEL_A;
static const float B[STATES][INPUTS] = MODEL_B;
static const float C[OUTPUTS][STATES] = MODEL_C;
static const float D[OUTPUTS][INPUTS] = MODEL_D;
static const float u_offset[INPUTS] = U_OFFSET;
static const float y_offset[OUTPUTS] = Y_OFFSET;

#define INLINE static inline __attribute__((always_inline))

INLINE float dot(const float *a, const float *b, int size)
{
    float sum = a[0] * b[0];
    for (int i = 1; i < size; ++i) {
        sum += a[i] * b[i];
    }
    return sum;
}

INLINE void subtract_offset(const float *u, float *input)
{
    for (int i = 0; i < INPUTS; ++i) {
        input[i] = HAS_U_OFFSET ? u[i] - u_offset[i] : u[i];
    }
}

INLINE float innovation(int channel, const float *y, const float *z, const float *input)
{
    const float measured = HAS_Y_OFFSET ? y[channel] - y_offset[channel] : y[channel];
    const float error = measured - dot(C[channel], z, STATES);
    return HAS_D ? error - dot(D[channel], input, INPUTS) : error;
}

#ifndef MOMENTS
INLINE void publish_and_predict(PEER(t) *obs, const float *z, const float *input)
{
    for (int i = 0; i < STATES; ++i) {
        obs->z[i] = z[i];
        obs->prior[i] = dot(A[i], z, STATES) + dot(B[i], input, INPUTS);
    }
}
#endif
