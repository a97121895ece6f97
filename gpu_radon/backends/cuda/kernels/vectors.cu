// The solvers' algebra on a batch of gathers, with a separate scalar for each gather.
//
// Gather g owns elements bounds[g] to bounds[g + 1] of a vector. `team` threads stride through
// each gather's part, so neighbours in a warp read neighbours in memory, and a sum has the same
// order in any batch. Assumes contiguous arrays. No thread waits for another.

typedef long long Index;

__device__ inline Index thread_number() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }

// partial is (gathers, team); the caller sums its rows.
template <typename T>
__device__ void dots(const T* a, const T* b, const Index* bounds, int team, Index count,
                     T* __restrict__ partial) {
    Index thread = thread_number();
    if (thread >= count) return;
    Index g = thread / team;
    T sum = 0;
    for (Index i = bounds[g] + thread % team; i < bounds[g + 1]; i += team) sum += a[i] * b[i];
    partial[thread] = sum;
}

// out = a + scales[g] * b
template <typename T>
__device__ void combine(const T* a, const T* scales, const T* b, const Index* bounds, int team,
                        Index count, T* __restrict__ out) {
    Index thread = thread_number();
    if (thread >= count) return;
    Index g = thread / team;
    T scale = scales[g];
    for (Index i = bounds[g] + thread % team; i < bounds[g + 1]; i += team)
        out[i] = a[i] + scale * b[i];
}

// One thread per cell of (gathers, rows, cells); cpu_fallback/reference.py defines the sums.
template <typename T>
__device__ void scan(const T* data, const T* distances, const T* weights, const T* steps, T origin,
                     int rows, int cells, int traces, int nt, Index count, T* __restrict__ sums) {
    const int TAUS_PER_CELL = 5;
    const T REACH = 1.25, FADE = 3, TINY = 1e-6;
    Index i = thread_number();
    if (i >= count) return;
    Index g = i / cells / rows;
    int cell = (int)(i % cells), row = (int)(i / cells % rows);
    T power = 0, energy = 0;
    for (int k = cell * TAUS_PER_CELL; k < (cell + 1) * TAUS_PER_CELL; ++k) {
        T tau = origin + steps[g] * (T)k, total = 0;
        T per_reach = FADE / (REACH * tau * tau + TINY);
        for (Index j = g * traces; j < (g + 1) * traces; ++j) {
            T moveout = (T)row * distances[j] * (T)row * distances[j];
            T position = (T)sqrt(tau * tau + moveout) - origin;
            T fade = FADE - (moveout + TINY) * per_reach;
            if (fade <= (T)0 || !(position < (T)(nt - 1))) continue;
            int low = (int)position;
            T left = data[j * nt + low], right = data[j * nt + low + 1];
            T value = weights[j] * (fade < (T)1 ? fade : (T)1) *
                      (left + (position - (T)low) * (right - left));
            total += value;
            energy += value * value;
        }
        power += total * total;
    }
    sums[i] = power;
    sums[count + i] = energy;
}

#define KERNEL extern "C" __global__ void __launch_bounds__(256)

#define ENTRIES(T, type)                                                                      \
    KERNEL dots_##type(const T* a, const T* b, const Index* bounds, int team, Index count,    \
                       T* partial) {                                                          \
        dots(a, b, bounds, team, count, partial);                                             \
    }                                                                                         \
    KERNEL combine_##type(const T* a, const T* scales, const T* b, const Index* bounds,       \
                          int team, Index count, T* out) {                                    \
        combine(a, scales, b, bounds, team, count, out);                                      \
    }                                                                                         \
    KERNEL scan_##type(const T* data, const T* distances, const T* weights, const T* steps,   \
                       T origin, int rows, int cells, int traces, int nt, Index count,        \
                       T* sums) {                                                             \
        scan(data, distances, weights, steps, origin, rows, cells, traces, nt, count, sums);  \
    }

ENTRIES(float, float32)
ENTRIES(double, float64)
