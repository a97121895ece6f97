// Radon forward and adjoint, with linear interpolation in time.
//
// Everything is in samples. Model sample k of a row lands on trace j at
//     stretch family:  sqrt((origin + k)^2 + moveout) - origin
//     shift family:    k + moveout
// where moveouts is (gathers, rows, traces), data is (gathers, traces, nt) and a dense model
// is (gathers, rows, nt). A tap that falls off the trace is dropped on its own.
//
// Assumes contiguous arrays, origin >= 0 for a stretch, and moveouts clipped so that positions
// fit an int. Threads that are neighbours in a warp are neighbours in time: they read one
// moveout, and their taps coalesce. No thread waits for another. Offsets into arrays are 64-bit.

typedef long long Index;

__device__ inline float root(float x) { return sqrtf(x); }
__device__ inline double root(double x) { return sqrt(x); }
__device__ inline float whole(float x) { return floorf(x); }
__device__ inline double whole(double x) { return floor(x); }
__device__ inline Index thread_number() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }

// One comparison serves both ends: a negative sample wraps to a large number.
__device__ inline bool on_trace(int sample, int nt) { return (unsigned)sample < (unsigned)nt; }

template <typename T>
struct Geometry {
    const T* __restrict__ moveouts;
    int rows, traces, nt;
    T origin;
};

// The earlier of the two data samples that a coefficient touches, and the share of the later.
template <typename T>
struct Tap {
    int low;
    T fraction;
};

// Every kernel finds its taps here, so that the forwards are the adjoint's transpose.
template <typename T, bool STRETCH>
__device__ inline Tap<T> find_tap(int k, T moveout, T origin) {
    T time = origin + (T)k;
    T position = STRETCH ? root(time * time + moveout) - origin : moveout;
    T low = whole(position);
    return {(int)low + (STRETCH ? 0 : k), position - low};
}

// The coefficient that a thread owns: from the active lists, or by position if dense.
struct Coefficient {
    int row, k;  // rows count on through the gathers
};

template <bool DENSE>
__device__ inline Coefficient owned(Index i, const int* rows, const int* taus, int nt) {
    if (DENSE) return {(int)(i / nt), (int)(i % nt)};
    return {rows[i], taus[i]};
}

// One thread per coefficient sums along its curve.
template <typename T, bool STRETCH, bool DENSE>
__device__ void adjoint(Geometry<T> g, const int* rows, const int* taus, Index count,
                        const T* __restrict__ data, T* __restrict__ model) {
    Index i = thread_number();
    if (i >= count) return;
    Coefficient c = owned<DENSE>(i, rows, taus, g.nt);
    const T* moveouts = g.moveouts + (Index)c.row * g.traces;
    const T* trace = data + (Index)(c.row / g.rows) * g.traces * g.nt;
    T sum = 0;
#pragma unroll 4
    for (int j = 0; j < g.traces; ++j, trace += g.nt) {
        Tap<T> tap = find_tap<T, STRETCH>(c.k, moveouts[j], g.origin);
        T left = on_trace(tap.low, g.nt) ? trace[tap.low] : (T)0;
        T right = on_trace(tap.low + 1, g.nt) ? trace[tap.low + 1] : (T)0;
        sum += left + tap.fraction * (right - left);
    }
    model[i] = sum;
}

// Float atomics add in an order that varies, and CG amplifies the rounding until two runs differ
// visibly. Integer atomics are exact in any order, so the scatter sums in fixed point. A gather's
// norm, the sum of its |coefficients|, bounds every sum and is given the value 2^61.
#define FULL_SCALE 2305843009213693952.0f

template <typename T>
__device__ inline void add_fixed(Index* sum, T value) {
    atomicAdd((unsigned long long*)sum, (unsigned long long)(Index)value);
}

// One thread per coefficient adds it along its curve. The sums must start as zeros.
template <typename T, bool STRETCH, bool DENSE>
__device__ void scatter(Geometry<T> g, const int* rows, const int* taus, Index count,
                        const T* __restrict__ model, const T* norms, Index* sums) {
    Index i = thread_number();
    if (i >= count) return;
    if (model[i] == (T)0) return;
    Coefficient c = owned<DENSE>(i, rows, taus, g.nt);
    T value = model[i] / norms[c.row / g.rows] * (T)FULL_SCALE;
    const T* moveouts = g.moveouts + (Index)c.row * g.traces;
    Index* trace = sums + (Index)(c.row / g.rows) * g.traces * g.nt;
#pragma unroll 4
    for (int j = 0; j < g.traces; ++j, trace += g.nt) {
        Tap<T> tap = find_tap<T, STRETCH>(c.k, moveouts[j], g.origin);
        T late = value * tap.fraction;
        if (on_trace(tap.low, g.nt)) add_fixed(trace + tap.low, value - late);
        if (on_trace(tap.low + 1, g.nt)) add_fixed(trace + tap.low + 1, late);
    }
}

// One thread per data sample turns the scatter's sum back into a float.
template <typename T>
__device__ void unscale(const T* norms, const Index* sums, Index per_gather, Index count, T* data) {
    Index i = thread_number();
    if (i >= count) return;
    data[i] = (T)sums[i] * (1 / (T)FULL_SCALE) * norms[i / per_gather];
}

// One thread per data sample inverts each curve for the few coefficients that reach it (many
// near the apex). It needs no atomics. Dense models only.
template <typename T, bool STRETCH, bool DENSE>
__device__ void gather(Geometry<T> g, const int*, const int*, Index count,
                       const T* __restrict__ model, T* __restrict__ data) {
    Index i = thread_number();
    if (i >= count) return;
    Index trace = i / g.nt, first_row = trace / g.traces * g.rows;
    int n = (int)(i % g.nt);
    const T* moveouts = g.moveouts + first_row * g.traces + trace % g.traces;
    const T* row = model + first_row * g.nt;
    T before = g.origin + (T)(n - 1), after = g.origin + (T)(n + 1);
    T sum = 0;
    for (int r = 0; r < g.rows; ++r, row += g.nt, moveouts += g.traces) {
        T moveout = *moveouts;
        int first, last;
        if (STRETCH) {
            T low = before * before - moveout, high = after * after - moveout;
            if (high <= (T)0) continue;
            // A coefficient that rounding moves out of this range has a weight of that size.
            first = before > (T)0 && low > (T)0 ? (int)whole(root(low) - g.origin) + 1 : 0;
            last = (int)whole(root(high) - g.origin);
        } else {
            last = n - (int)whole(moveout);
            first = last - 1;
        }
        if (first < 0) first = 0;
        if (last >= g.nt) last = g.nt - 1;
#pragma unroll 1
        for (int k = first; k <= last; ++k) {
            Tap<T> tap = find_tap<T, STRETCH>(k, moveout, g.origin);
            if (tap.low == n) sum += row[k] * ((T)1 - tap.fraction);
            if (tap.low == n - 1) sum += row[k] * tap.fraction;
        }
    }
    data[i] = sum;
}

// Four blocks of 256 allow 64 registers a thread: no spills, and at least half occupancy.
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 4)

#define PARAMETERS(T)                                                                       \
    const T* __restrict__ moveouts, int n_rows, int traces, int nt, T origin,               \
        const int* __restrict__ rows, const int* __restrict__ taus, Index count,            \
        const T* __restrict__ in
#define ARGUMENTS {moveouts, n_rows, traces, nt, origin}, rows, taus, count, in

#define SUM(name, form, T, STRETCH, DENSE) \
    KERNEL name(PARAMETERS(T), T* __restrict__ out) { form<T, STRETCH, DENSE>(ARGUMENTS, out); }

#define SCATTER(name, T, STRETCH, DENSE)                        \
    KERNEL name(PARAMETERS(T), const T* norms, Index* sums) {   \
        scatter<T, STRETCH, DENSE>(ARGUMENTS, norms, sums);     \
    }

#define FAMILY(family, STRETCH, T, type)                                \
    SUM(family##_adjoint_dense_##type, adjoint, T, STRETCH, true)       \
    SUM(family##_adjoint_restricted_##type, adjoint, T, STRETCH, false) \
    SUM(family##_gather_dense_##type, gather, T, STRETCH, true)         \
    SCATTER(family##_scatter_dense_##type, T, STRETCH, true)            \
    SCATTER(family##_scatter_restricted_##type, T, STRETCH, false)

#define ENTRIES(T, type)                                                                          \
    FAMILY(stretch, true, T, type)                                                                \
    FAMILY(shift, false, T, type)                                                                 \
    KERNEL unscale_##type(const T* norms, const Index* sums, Index per_gather, Index count,       \
                          T* data) {                                                              \
        unscale(norms, sums, per_gather, count, data);                                            \
    }

ENTRIES(float, float32)
ENTRIES(double, float64)
