/* One run of DE/rand/1/bin with midpoint repair, as plain loops that the compiler vectorises.
 * It keeps no history, budget or best point, so it is a limit and not a rival.
 * Compile with -DDIM=... -DPOP=... and, for Rastrigin in place of Rosenbrock, -DRASTRIGIN. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

/* The same four rounds as the library's counter hash. */
static inline uint32_t hash(uint32_t first, uint32_t second, uint32_t counter) {
    uint32_t x = (counter + first) * 0x9E3779B1u;
    x = (x ^ (x >> 16)) * 0x21F0AAADu;
    x = (x ^ (x >> 15) ^ second) * 0x85EBCA6Bu;
    x = (x ^ (x >> 13)) * 0xC2B2AE35u;
    return x ^ (x >> 16);
}

static inline int below(uint32_t word, int count) { return (uint64_t)word * count >> 32; }

/* sin(pi r) for |r| <= 1/2, by the same Taylor series as the suites use. */
static inline double sinpi(double r) {
    double term[11] = {M_PI};
#pragma GCC unroll 10
    for (int k = 1; k < 11; k++) term[k] = -term[k - 1] * M_PI * M_PI / (2 * k * (2 * k + 1));
    double total = term[10];
#pragma GCC unroll 10
    for (int k = 9; k >= 0; k--) total = total * (r * r) + term[k];
    return r * total;
}

double objective(const double *x) {
    double sum = 0;
#ifdef RASTRIGIN
    for (int j = 0; j < DIM; j++) {
        double sine = sinpi(x[j] - rint(x[j]));
        sum += x[j] * x[j] + 20 * sine * sine;
    }
#else
    for (int j = 0; j < DIM - 1; j++) {
        double valley = x[j] * x[j] - x[j + 1];
        sum += 100 * valley * valley + (x[j] - 1) * (x[j] - 1);
    }
#endif
    return sum;
}

/* The best value after some generations. */
double run(uint32_t seed, int generations, double f, double cr, const double *lower,
           const double *upper) {
    double *rows = malloc(sizeof(double[2 * POP][DIM]));
    double *members[POP], *trials[POP], costs[POP];
    int32_t threshold = cr * INT32_MAX;
    uint32_t drawn = 0;
    if (!rows) return NAN;
    seed = hash(1, 2, seed);
    for (int i = 0; i < POP; i++) {
        members[i] = rows + i * DIM;
        trials[i] = rows + (POP + i) * DIM;
        for (int j = 0; j < DIM; j++)
            members[i][j] = lower[j] + 0x1p-32 * hash(seed, 0, drawn++) * (upper[j] - lower[j]);
        costs[i] = objective(members[i]);
    }
    for (int generation = 1; generation <= generations; generation++) {
        uint32_t key = hash(seed, 1, generation);
        for (int i = 0; i < POP; i++) {
            int p, q, r, forced = below(hash(seed, 0, drawn++), DIM);
            do p = below(hash(seed, 0, drawn++), POP); while (p == i);
            do q = below(hash(seed, 0, drawn++), POP); while (q == i || q == p);
            do r = below(hash(seed, 0, drawn++), POP); while (r == i || r == p || r == q);
            const double *x = members[i], *a = members[p], *b = members[q], *c = members[r];
            double *trial = trials[i];
#pragma omp simd
            for (int j = 0; j < DIM; j++) {
                double mutant = a[j] + f * (b[j] - c[j]);
                double inside = fmin(fmax(mutant, lower[j]), upper[j]), own = x[j];
                mutant = inside == mutant ? mutant : 0.5 * (own + inside);
                int crossed = (int32_t)(hash(key, seed, i * DIM + j) >> 1) < threshold;
                trial[j] = crossed | (j == forced) ? mutant : own;
            }
        }
        for (int i = 0; i < POP; i++) {
            double cost = objective(trials[i]), *spare = members[i];
            if (cost <= costs[i]) members[i] = trials[i], trials[i] = spare, costs[i] = cost;
        }
    }
    double best = costs[0];
    for (int i = 1; i < POP; i++) best = fmin(best, costs[i]);
    free(rows);
    return best;
}
