/* Hes1 by the direct method with a queue, one cell at a time, as one would write it by hand. */
#include <math.h>
#include <stdint.h>

#define ROOM (1 << 16) /* transcripts under way */

static uint64_t s[4] = {0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1};
static double queue[ROOM];

static inline double uniform(void) { /* xoshiro256+, inside (0, 1) */
    uint64_t word = s[0] + s[3], shifted = s[1] << 17;
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3], s[2] ^= shifted;
    s[3] = s[3] << 45 | s[3] >> 19;
    return ((int64_t)(word >> 12) + 0.5) * 0x1p-52;
}

/* Fills `path` with the protein's count at each sample, and returns how many reactions fired. */
int64_t hes1(double omega, double tau, double dt, int64_t samples, double *path) {
    double m = round(3 * omega), p = round(100 * omega), t = 0, per_k = 1 / (100 * omega);
    uint64_t head = 0, tail = 0;
    int64_t fired = 0;
    for (int64_t sample = 0; sample < samples;) {
        double x = p * per_k, a0 = omega / (1 + x * x * x * x * x);
        double a1 = a0 + 0.03 * m, a2 = a1 + m, total = a2 + 0.03 * p;
        double due = head < tail ? queue[head % ROOM] : INFINITY, next = sample * dt;
        t -= log(uniform()) / total;
        if (t >= due && due < next) {
            t = due, head++, m++;
        } else if (t >= next) {
            t = next, path[sample++] = p;
        } else {
            double pick = uniform() * total;
            if (pick < a0) queue[tail++ % ROOM] = t + tau;
            else if (pick < a1) m--;
            else p += pick < a2 ? 1 : -1;
            fired++;
        }
    }
    return fired;
}
