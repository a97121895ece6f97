// Filters along time. A block keeps a tile of one trace in shared memory, so that each sample is
// fetched once however long the filter is. A thread slides along three neighbouring outputs, which
// takes two loads for a tap in place of six; an odd stride has no bank conflicts.
//
// Taps are odd in number and centred, and traces are zero beyond their ends. Every loop strides by
// the size of the block, so any size gives the same result.

typedef long long Index;

const int RUN = 3;       // outputs of a thread
const int MARGIN = 2;    // as in lanes.cu
const int REACH = 102;   // of the longest wavelet, to each side
const int TILE = 768;    // outputs of a block of `convolve`
const int CHUNK = 512;   // taps that it holds at once
const int BYTES = 2040;  // of one lane's outputs, in a block of `weigh`

template <typename T, int V>
struct alignas(V * sizeof(T) < 16 ? V * sizeof(T) : 16) Pack {
    T of[V];
};

// sums[i] += Σ taps[STEP t] in[i + t], fused by hand as in lanes.cu
template <int STEP, typename T, int V>
__device__ inline void slide(const Pack<T, V>* in, const Pack<T, V>* taps, int length,
                             Pack<T, V> (&sums)[RUN]) {
    Pack<T, V> first = in[0], second = in[1];
#pragma unroll 3
    for (int t = 0; t < length; ++t) {
        Pack<T, V> third = in[t + 2], tap = taps[STEP * t];
#pragma unroll
        for (int lane = 0; lane < V; ++lane) {
            sums[0].of[lane] = fma(tap.of[lane], first.of[lane], sums[0].of[lane]);
            sums[1].of[lane] = fma(tap.of[lane], second.of[lane], sums[1].of[lane]);
            sums[2].of[lane] = fma(tap.of[lane], third.of[lane], sums[2].of[lane]);
        }
        first = second, second = third;
    }
}

// The part of a trace that a block filters.
struct Tile {
    Index trace;
    int start, size;

    __device__ Tile(int nt, int most) {
        int tiles = (nt + most - 1) / most;
        trace = blockIdx.x / tiles;
        start = blockIdx.x % tiles * most;
        size = nt - start < most ? nt - start : most;
    }
};

#define EACH(n, count, width) for (int n = width * threadIdx.x; n < (count); n += width * blockDim.x)

// in is (gathers, rows, nt), and taps (gathers, length).
template <typename T>
__device__ void convolve(const T* __restrict__ in, const T* __restrict__ taps, int rows, int nt,
                         int length, T* __restrict__ out) {
    __shared__ Pack<T, 1> samples[TILE + CHUNK + RUN], filter[CHUNK], results[TILE];
    Tile tile(nt, TILE);
    const T* backwards = taps + (tile.trace / rows + 1) * length - 1;
    for (int done = 0; done < length; done += CHUNK) {
        int count = length - done < CHUNK ? length - done : CHUNK;
        EACH(n, count, 1) filter[n] = {backwards[-done - n]};
        EACH(n, tile.size + count + RUN, 1) {
            int k = tile.start - length / 2 + done + n;
            samples[n] = {0 <= k && k < nt ? in[tile.trace * nt + k] : (T)0};
        }
        __syncthreads();
        EACH(n, tile.size, RUN) {
            Pack<T, 1> sums[RUN] = {};
            for (int i = 0; i < RUN && done; ++i) sums[i] = results[n + i];
            slide<1>(samples + n, filter, count, sums);
            for (int i = 0; i < RUN; ++i) results[n + i] = sums[i];
        }
        __syncthreads();
    }
    EACH(n, tile.size, 1) out[tile.trace * nt + tile.start + n] = results[n].of[0];
}

// out = Cᵀ W² e, where e is C s or, `toward_data`, data − C s. s is the sum of the forward's two
// `parts`. The layouts are those of lanes.cu, and wavelets is (packs, length, V).
template <typename T, int V>
__device__ void weigh(const Pack<T, V>* __restrict__ parts, const Pack<T, V>* __restrict__ wavelets,
                      const Pack<T, V>* __restrict__ data, const Pack<T, V>* __restrict__ squares,
                      bool toward_data, int traces, int nt, int length,
                      Pack<T, V>* __restrict__ out) {
    const int MOST = BYTES / sizeof(T);
    __shared__ Pack<T, V> wide[MOST + 4 * REACH + RUN], narrow[MOST + 2 * REACH + RUN];
    __shared__ Pack<T, V> taps[2 * REACH + 1];
    Tile tile(nt, MOST);
    int reach = length / 2, errors = tile.size + 2 * reach;
    EACH(n, length, 1) taps[n] = wavelets[tile.trace / traces * length + n];
    EACH(n, errors + 2 * reach + RUN, 1) {
        int k = tile.start - 2 * reach + n;
        Pack<T, V> sample = {};
        if (0 <= k && k < nt) {
            sample = parts[2 * tile.trace * nt + k];
            Pack<T, V> other = parts[(2 * tile.trace + 1) * nt + k];
            for (int lane = 0; lane < V; ++lane) sample.of[lane] += other.of[lane];
        }
        wide[n] = sample;
    }
    __syncthreads();
    EACH(n, errors, RUN) {
        Pack<T, V> sums[RUN] = {};
        slide<-1>(wide + n, taps + length - 1, length, sums);
        for (int i = 0; i < RUN; ++i) narrow[n + i] = sums[i];
    }
    __syncthreads();
    EACH(n, errors + RUN, 1) {
        int k = tile.start - reach + n;
        Pack<T, V> error = {};
        if (0 <= k && k < nt && n < errors) {
            Pack<T, V> square = squares[tile.trace * nt + k], modelled = narrow[n];
            if (toward_data) error = data[tile.trace * nt + k];
            for (int lane = 0; lane < V; ++lane) {
                T own = toward_data ? error.of[lane] - modelled.of[lane] : modelled.of[lane];
                error.of[lane] = own * square.of[lane];
            }
        }
        narrow[n] = error;
    }
    __syncthreads();
    EACH(n, tile.size, RUN) {
        Pack<T, V> sums[RUN] = {};
        slide<1>(narrow + n, taps, length, sums);
        for (int i = 0; i < RUN; ++i) wide[n + i] = sums[i];
    }
    __syncthreads();
    EACH(n, tile.size, 1) out[tile.trace * (nt + 2 * MARGIN) + MARGIN + tile.start + n] = wide[n];
}

#define KERNEL extern "C" __global__ void __launch_bounds__(256, 2)

#define WEIGH(V, T, type)                                                                        \
    KERNEL weigh_##V##_##type(const T* parts, const T* wavelets, const T* data, const T* squares, \
                              int toward_data, int traces, int nt, int length, T* out) {         \
        typedef Pack<T, V> P;                                                                    \
        weigh((const P*)parts, (const P*)wavelets, (const P*)data, (const P*)squares,            \
              toward_data, traces, nt, length, (P*)out);                                         \
    }

#define ENTRIES(T, type)                                                                       \
    WEIGH(1, T, type)                                                                          \
    WEIGH(4, T, type)                                                                          \
    KERNEL convolve_##type(const T* in, const T* taps, int rows, int nt, int length, T* out) { \
        convolve(in, taps, rows, nt, length, out);                                             \
    }

ENTRIES(float, float32)
ENTRIES(double, float64)
