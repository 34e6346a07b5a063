/* What driver.c offers. cffi reads this file too, so it holds declarations alone. */

/* As `Allowed` in allowed.py. */
typedef struct {
    int64_t events;
    const int64_t *taken, *next, *lost, *mode;
    const double *slopes;
} automaton_t;

/* Members of the observer, by their offsets in bytes. The error's size is the largest of the
 * watched ones times its weight, and the envelope is decay to the power of the samples so far.
 */
typedef struct {
    double decay;
    int64_t watched_count, scaled_count;
    const int64_t *watched, *scaled;
    const double *weights;
} envelope_t;

int64_t observer_bytes(void);
void start(void *obs, const void *x0);
uint32_t play(void *observer, const void *u, const void *y, const automaton_t *allowed,
              const int64_t *events, int64_t steps, void *copies);
void sweep_back(const void *copies, const void *u, const void *y, const automaton_t *allowed,
                const int64_t *events, int64_t steps, const int64_t *members, int64_t count,
                double *weights, double *effects);
void follow(const automaton_t *allowed, int64_t steps, int64_t *events);
uint32_t rest(void *observer, const void *u, const void *y, const automaton_t *allowed,
              const int64_t *wishes, int64_t period, const envelope_t *envelope, int64_t steps,
              int64_t windows, double *peaks);
void recurse(int64_t n, const long double *A, const int64_t *which, int64_t steps, long double *x);
