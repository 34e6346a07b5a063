/* The covariance of a Kalman filter in plain loops, which compute one triangle of it. */

static const float Q[STATES][STATES] IN_FLASH = MODEL_Q;
static const float R[OUTPUTS] = SENSOR_VARIANCE;

INLINE void update(float P[STATES][STATES], float *z, int channel, float error)
{
    float Pc[STATES];
    for (int i = 0; i < STATES; ++i) {
        Pc[i] = dot(P[i], C[channel], STATES);
    }
    const float weight = 1.0f / (dot(C[channel], Pc, STATES) + R[channel]);
    for (int i = 0; i < STATES; ++i) {
        const float gain = Pc[i] * weight;
        z[i] += gain * error;
        for (int j = 0; j <= i; ++j) {
            P[j][i] = P[i][j] -= gain * Pc[j];
        }
    }
}

/* P = A P A' + Q. */
INLINE void propagate(float P[STATES][STATES])
{
    float AP[STATES][STATES];
    for (int j = 0; j < STATES; ++j) {
        for (int i = 0; i < STATES; ++i) {
            AP[i][j] = dot(A[i], P[j], STATES);
        }
    }
    for (int i = 0; i < STATES; ++i) {
        for (int j = 0; j <= i; ++j) {
            const float spread = dot(AP[i], A[j], STATES);
            P[j][i] = P[i][j] = i == j || !Q_IS_DIAGONAL ? spread + READ(float, Q[i][j]) : spread;
        }
    }
}
