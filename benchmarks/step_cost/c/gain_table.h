/* The design's gains as whole matrices, in which the columns of lost channels are zero. */
#include "peer.h"

static const float gains[HISTORIES * LOSS_SETS][STATES * OUTPUTS] IN_FLASH = GAINS;
#if HISTORIES > 1
static const uint16_t next_history[HISTORIES * LOSS_SETS] IN_FLASH = NEXT_HISTORY;
#endif

/* Return this sample's gain, and move the history on. */
static inline const float *next_gain(PEER(t) *obs, uint32_t lost)
{
#if HISTORIES > 1
    const uint32_t situation = obs->history * LOSS_SETS + LOSS_SET(lost);
    obs->history = READ(word, next_history[situation]);
    return gains[situation];
#else
    return gains[LOSS_SET(lost)];
#endif
}

void PEER(init)(PEER(t) *obs, const float *x0)
{
    for (int i = 0; i < STATES; ++i) {
        obs->z[i] = obs->prior[i] = x0 && i < PLANT_STATES ? x0[i] : 0.0f;
    }
#if HISTORIES > 1
    obs->history = 0;
#endif
}
