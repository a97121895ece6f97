// Radon forward and adjoint for groups of gathers that share their curves and active coefficients.
//
// Gathers are stored in packs of V, which are the last axis of every array. A thread finds a tap's
// position once, and moves P packs with one vector load each. Threads that are neighbours in a
// warp are neighbours in time, so each of those loads is contiguous. Positions are radon.cu's.
//
// A row's active coefficients are moved to its front. For each (group, row):
//     taus[n]     is the τ of its n-th coefficient, and
//     before[k]   is the number of coefficients earlier than k, for k from 0 to nt.
// A model is (packs, rows, nt, V). moveouts is (groups, rows, bands, traces): each band of τ may
// have its own curves. Each thread owns what it writes, so there are no atomics.

typedef long long Index;

__device__ inline float root(float x) { return sqrtf(x); }
__device__ inline double root(double x) { return sqrt(x); }
__device__ inline float whole(float x) { return floorf(x); }
__device__ inline double whole(double x) { return floor(x); }

const int MARGIN = 2;    // zeros at each end of the traces that the adjoint reads
const int SEGMENT = 32;  // intervals of a trace that look up their bands together

template <typename T, int V>
struct alignas(V * sizeof(T) < 16 ? V * sizeof(T) : 16) Pack {
    T of[V];
};

// Fused by hand: a compiler may choose differently for each width, and so change a gather's bytes.
template <typename T, int V>
__device__ inline void add(Pack<T, V>& sum, T weight, Pack<T, V> values) {
#pragma unroll
    for (int lane = 0; lane < V; ++lane) sum.of[lane] = fma(weight, values.of[lane], sum.of[lane]);
}

struct alignas(8) Span {
    int first, end;
};

template <typename T>
struct Geometry {
    const T* __restrict__ moveouts;
    const int* __restrict__ taus;
    const int* __restrict__ before;
    const Span* __restrict__ reaching;  // (groups, rows, traces, segments): bands that arrive there
    const int* __restrict__ tops;       // (groups, traces): the first sample that is wanted
    int rows, bands, traces, nt;
    int teams;  // of P packs, in a group
    T origin;

    __device__ int band_length() const { return (nt + bands - 1) / bands; }
    __device__ int segments() const { return nt / SEGMENT + 1; }
};

// One thread per coefficient sums along its curve. data is (packs, traces, nt + 2 MARGIN, V).
template <typename T, bool STRETCH, int P, int V>
__device__ void adjoint(Geometry<T> g, Index i, const Pack<T, V>* __restrict__ data,
                        Pack<T, V>* __restrict__ model) {
    Index team = i / g.nt / g.rows;
    int n = (int)(i % g.nt), r = (int)(i / g.nt % g.rows);
    Index row = team / g.teams * g.rows + r;
    if (n >= g.before[row * (g.nt + 1) + g.nt]) return;
    int k = g.taus[row * g.nt + n], length = g.nt + 2 * MARGIN;
    Index next_pack = (Index)g.traces * length;
    T time = g.origin + (T)k;
    const T* moveouts = g.moveouts + (row * g.bands + k / g.band_length()) * g.traces;
    const Pack<T, V>* trace = data + team * P * next_pack + MARGIN;
    Pack<T, V> sums[P] = {};
#pragma unroll 1
    for (int j = 0; j < g.traces; ++j, trace += length) {
        T position = STRETCH ? root(fma(time, time, moveouts[j])) - g.origin : moveouts[j];
        T fraction = position - whole(position);
        int low = (int)whole(position) + (STRETCH ? 0 : k);
        low = low < -MARGIN ? -MARGIN : low > g.nt ? g.nt : low;
#pragma unroll
        for (int p = 0; p < P; ++p) {
            add(sums[p], (T)1 - fraction, trace[p * next_pack + low]);
            add(sums[p], fraction, trace[p * next_pack + low + 1]);
        }
    }
#pragma unroll
    for (int p = 0; p < P; ++p) model[((team * P + p) * g.rows + r) * g.nt + n] = sums[p];
}

// The first τ whose curve arrives at sample n or later. Two neighbours round it alike, so each
// coefficient belongs to exactly one of them.
template <typename T, bool STRETCH>
__device__ inline int first_from(int n, T moveout, T origin) {
    if (!STRETCH) return n - (int)whole(moveout);
    T time = origin + (T)n, square = fma(time, time, -moveout);
    return time > (T)0 && square > (T)0 ? -(int)whole(origin - root(square)) : 0;
}

// One thread per interval between two samples inverts each curve for the active coefficients that
// arrive in it. data is (packs, traces, 2, nt, V): a sample is the sum of its two parts, which come
// from the intervals after it and before it.
template <typename T, bool STRETCH, int P, int V, bool BANDED>
__device__ void spread(Geometry<T> g, Index i, const Pack<T, V>* __restrict__ model,
                       Pack<T, V>* __restrict__ data) {
    int segments = g.segments(), n = (int)(i % (segments * SEGMENT)) - 1;
    if (n >= g.nt) return;
    Index trace = i / (segments * SEGMENT), team = trace / g.traces;
    int j = (int)(trace % g.traces), length = g.band_length();
    Index row = team / g.teams * g.rows, next_pack = (Index)g.rows * g.nt;
    const T* moveouts = g.moveouts + row * g.bands * g.traces + j;
    const int* before = g.before + row * (g.nt + 1);
    const int* taus = g.taus + row * g.nt;
    const Pack<T, V>* values = model + team * P * next_pack;
    Pack<T, V> early[P] = {}, late[P] = {};
    // Above a mute the curves are flattest, and most coefficients would crowd into an interval.
    int rows = n + 1 < g.tops[team / g.teams * g.traces + j] ? 0 : g.rows;
#pragma unroll 1
    for (int r = 0; r < rows; ++r) {
        Span bands = {0, 1};
        if (BANDED) bands = g.reaching[((row + r) * g.traces + j) * segments + (n + 1) / SEGMENT];
#pragma unroll 1
        for (int b = bands.first; b < bands.end; ++b) {
            T moveout = moveouts[b * g.traces];
            int first = first_from<T, STRETCH>(n, moveout, g.origin);
            int end = first_from<T, STRETCH>(n + 1, moveout, g.origin);
            int top = b * length, base = BANDED && top + length < g.nt ? top + length : g.nt;
            if (first < top) first = top;
            if (end > base) end = base;
            if (first >= end) continue;
#pragma unroll 1
            for (int m = before[first], last = before[end]; m < last; ++m) {
                T time = STRETCH ? g.origin + (T)taus[m] : (T)0;
                T fraction = STRETCH ? root(fma(time, time, moveout)) - g.origin - (T)n
                                     : moveout - whole(moveout);
#pragma unroll
                for (int p = 0; p < P; ++p) {
                    Pack<T, V> value = values[p * next_pack + m];
                    add(early[p], (T)1 - fraction, value);
                    add(late[p], fraction, value);
                }
            }
        }
        moveouts += (BANDED ? g.bands : 1) * g.traces;
        before += g.nt + 1, taus += g.nt, values += g.nt;
    }
#pragma unroll
    for (int p = 0; p < P; ++p) {
        Pack<T, V>* parts = data + ((team * P + p) * g.traces + j) * 2 * g.nt;
        if (n >= 0) parts[n] = early[p];
        if (n + 1 < g.nt) parts[g.nt + n + 1] = late[p];
    }
}

template <typename T, bool STRETCH, int P, int V>
__device__ void forward(Geometry<T> g, Index i, const Pack<T, V>* model, Pack<T, V>* data) {
    if (g.bands > 1)
        spread<T, STRETCH, P, V, true>(g, i, model, data);
    else
        spread<T, STRETCH, P, V, false>(g, i, model, data);
}

// One warp per row lists the coefficients whose scale is not zero.
template <typename T>
__device__ void activate(const T* scales, int nt, Index rows, int* taus, int* before) {
    Index row = ((Index)blockIdx.x * blockDim.x + threadIdx.x) / warpSize;
    if (row >= rows) return;
    int lane = threadIdx.x % warpSize, count = 0;
    for (int k = lane; k - lane <= nt; k += warpSize) {
        bool active = k < nt && scales[row * nt + k] > (T)0;
        unsigned all = __ballot_sync(~0u, active);
        int place = count + __popc(all & ((1u << lane) - 1));
        if (k <= nt) before[row * (nt + 1) + k] = place;
        if (active) taus[row * nt + place] = k;
        count += __popc(all);
    }
}

// Two blocks of 256 allow 128 registers a thread, which the forward's sums need.
#define KERNEL extern "C" __global__ void __launch_bounds__(256, 2)

#define ENTRY(form, family, STRETCH, lanes, P, V, T, type)                                        \
    KERNEL lanes_##family##_##form##_##lanes##_##type(                                            \
        const T* moveouts, const int* taus, const int* before, const int* reaching, int rows,     \
        int bands, int traces, int nt, int teams, T origin, const int* tops, Index count,         \
        const T* in, T* out) {                                                                    \
        Index i = (Index)blockIdx.x * blockDim.x + threadIdx.x;                                   \
        if (i >= count) return;                                                                   \
        Geometry<T> g = {moveouts, taus, before, (const Span*)reaching, tops, rows, bands,        \
                         traces, nt, teams, origin};                                              \
        form<T, STRETCH, P, V>(g, i, (const Pack<T, V>*)in, (Pack<T, V>*)out);                    \
    }

#define WIDTH(...)                             \
    ENTRY(adjoint, stretch, true, __VA_ARGS__) \
    ENTRY(forward, stretch, true, __VA_ARGS__) \
    ENTRY(adjoint, shift, false, __VA_ARGS__)  \
    ENTRY(forward, shift, false, __VA_ARGS__)

#define ENTRIES(T, type)                                                                   \
    WIDTH(1, 1, 1, T, type)                                                                \
    WIDTH(8, 2, 4, T, type)                                                                \
    KERNEL activate_##type(const T* scales, int nt, Index rows, int* taus, int* before) { \
        activate(scales, nt, rows, taus, before);                                          \
    }

ENTRIES(float, float32)
ENTRIES(double, float64)
WIDTH(16, 4, 4, float, float32)
