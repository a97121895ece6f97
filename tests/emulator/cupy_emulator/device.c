/* Runs a grid on one core. Threads that wait for each other are fibers (x86-64 only). */
#include <Python.h>
#include <stddef.h>
#include <sys/mman.h>
#include <xmmintrin.h>
#include "device.h"
#include "replay.c"

enum { READY, AT_BARRIER, AT_WARP, DONE, STACK = 16448 };

typedef void (*Kernel)(Thread*, char**);

typedef struct {
    Thread t;
    void* sp;
    u32 state, value, mask;
} Fiber;

static Fiber fibers[1024], *current;
static char stacks[1024][STACK] __attribute__((aligned(64))), **arguments;
static void* scheduler;
static Kernel kernel;

/* An order visits start, start + stride, ... modulo count. A stride with no factor in common with
   the count reaches everything once, so a shuffle of any grid needs no table. */
enum { FORWARDS, BACKWARDS, SHUFFLED };

typedef struct {
    u64 at, stride, count;
} Order;

static int block_order, thread_order;
static unsigned seed;

void emu_set_order(int blocks, int threads) {
    block_order = blocks;
    thread_order = threads;
    seed = 1;
}

static u64 common_factor(u64 a, u64 b) { return b ? common_factor(b, a % b) : a; }

static Order order_of(int kind, u64 count) {
    if (kind == FORWARDS) return (Order){0, 1, count};
    if (kind == BACKWARDS) return (Order){count - 1, count - 1, count};
    Order order = {rand_r(&seed) % count, rand_r(&seed) % count, count};
    while (common_factor(order.stride, count) != 1) ++order.stride;
    return order;
}

static u64 next(Order* order) {
    u64 now = order->at;
    order->at += order->stride;
    if (order->at >= order->count) order->at -= order->count;
    return now;
}

void emu_switch(void** from, void* to);
__asm__(
    ".text; .hidden emu_switch; emu_switch: push %rbx; push %rbp; push %r12; push %r13; push %r14;"
    "push %r15; mov %rsp, (%rdi); mov %rsi, %rsp; pop %r15; pop %r14; pop %r13; pop %r12;"
    "pop %rbp; pop %rbx; pop %rax; jmp *%rax");

static void wait_as(u32 state) {
    current->state = state;
    emu_switch(&current->sp, scheduler);
}

static void start(void) {
    kernel(&current->t, arguments);
    wait_as(DONE);
}

void emu_barrier(Thread* t) { wait_as(AT_BARRIER); }

void emu_exchange(Thread* t, u32 value, u32 mask) {
    current->value = value, current->mask = mask;
    wait_as(AT_WARP);
}

/* Wakes the first group of lanes that have all arrived. */
static int release(Fiber* warp, int lanes) {
    for (int n = 0; n < lanes; ++n) {
        if (warp[n].state != AT_WARP) continue;
        u32 mask = warp[n].mask, arrived = 0, missing = 0, seen[32] = {0};
        for (int k = 0; k < lanes; ++k) {
            if (warp[k].state == AT_WARP && warp[k].mask == mask)
                arrived |= 1u << k, seen[k] = warp[k].value;
            else if (warp[k].state != DONE)
                missing |= 1u << k;
        }
        if (missing & mask) continue;
        for (int k = 0; k < lanes; ++k)
            if (arrived >> k & 1)
                memcpy(warp[k].t.seen, seen, sizeof seen), warp[k].t.active = arrived,
                                                           warp[k].state = READY;
        return 1;
    }
    return 0;
}

/* Runs a warp until each of its threads has ended or waits for another warp. */
static void run_warp(Fiber* warp, int lanes) {
    do {
        Order order = order_of(thread_order, lanes);
        for (int n = 0; n < lanes; ++n) {
            current = warp + next(&order);
            if (current->state == READY) emu_switch(&scheduler, current->sp);
        }
    } while (release(warp, lanes));
}

static int run_fibers(int size) {
    int warps = (size + 31) / 32;
    for (int waiting = 1; waiting;) {
        Order order = order_of(thread_order, warps);
        for (int n = 0; n < warps; ++n) {
            int first = 32 * next(&order);
            run_warp(fibers + first, size - first < 32 ? size - first : 32);
        }
        waiting = 0;
        for (int n = 0; n < size; ++n) {
            if (fibers[n].state == AT_WARP) return 1;
            if (fibers[n].state == AT_BARRIER) fibers[n].state = READY, waiting = 1;
        }
    }
    return 0;
}

static void prepare_fiber(int n, const Thread* t) {
    void** top = (void**)(stacks[n] + STACK);
    top[-2] = start; /* emu_switch pops six registers, then jumps here */
    memcpy(&fibers[n].t, t, offsetof(Thread, seen));
    fibers[n].sp = top - 8;
    fibers[n].state = READY;
}

/* Returns 1 on a deadlock. About `traced` blocks are replayed. */
int emu_launch(Kernel k, int waits, u32 traced, u32 gx, u32 gy, u32 gz, u32 bx, u32 by, u32 bz,
               char** args) {
    static char* shared; /* PTX holds shared addresses in 32 bits */
    if (!shared)
        shared = mmap(0, 1 << 18, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT,
                      -1, 0);
    Thread t = {{0}, {bx, by, bz}, {0}, {gx, gy, gz}, 0, 0, (u64)shared};
    u32 mode = _mm_getcsr(), stuck = 0;
    _mm_setcsr(mode | 0x8040); /* CuPy compiles with -ftz=true */
    kernel = k, arguments = args;
    u32 size = bx * by * bz;
    memset(&emu_tally, 0, sizeof emu_tally);
    Order blocks = order_of(block_order, (u64)gx * gy * gz);
    for (u64 done = 0; done < blocks.count && !stuck; ++done) {
        u64 block = next(&blocks);
        t.ctaid[0] = block % gx, t.ctaid[1] = block / gx % gy, t.ctaid[2] = block / gx / gy;
        Order threads = order_of(thread_order, size);
        int tracing = traced && is_traced(block, blocks.count, traced);
        for (u32 started = 0; started < size; ++started) {
            u32 n = next(&threads);
            if (size == bx)
                t.tid[0] = n; /* the usual case, spared the divisions */
            else
                t.tid[0] = n % bx, t.tid[1] = n / bx % by, t.tid[2] = n / bx / by;
            t.lane = n & 31;
            t.trace = tracing ? traces + n : 0;
            if (waits)
                prepare_fiber(n, &t);
            else
                k(&t, args);
        }
        if (waits) stuck = run_fibers(size);
        if (tracing) replay_block(size);
    }
    _mm_setcsr(mode);
    return stuck;
}

/* CuPy asks for the device several times an operation, so this stays out of Python. */
static __thread int device;

int emu_get_device(void) { return device; }

void emu_set_device(int n) { device = n; }

PyObject* emu_nothing(void) { Py_RETURN_NONE; }

PyObject* emu_missing(void) {
    return PyErr_Format(PyExc_NotImplementedError, "the emulator lacks a library call");
}

int emu_zero(void) { return 0; }

/* Passes a C call with integer arguments on to Python. `kinds` has a letter for the result and
   each argument: i is an int, l a 64-bit integer, O an object. */
static struct {
    PyObject* function;
    char kinds[32];
} slots[64];

static long forward(int slot, long first, va_list rest) {
    const char* kinds = slots[slot].kinds;
    PyObject *error[3], *args = PyTuple_New(strlen(kinds) - 1);
    for (int n = 0; kinds[n + 1]; ++n) {
        long value = n ? va_arg(rest, long) : first;
        PyTuple_SET_ITEM(args, n,
                         kinds[n + 1] == 'O'
                             ? Py_NewRef((PyObject*)value)
                             : PyLong_FromLong(kinds[n + 1] == 'i' ? (int)value : value));
    }
    PyErr_Fetch(error, error + 1, error + 2);
    PyObject* result = PyObject_Call(slots[slot].function, args, NULL);
    Py_DECREF(args);
    if (!result) return kinds[0] == 'i' ? -1 : 0;
    PyErr_Restore(error[0], error[1], error[2]);
    if (kinds[0] == 'O') return (long)result;
    long value = PyLong_AsLong(result);
    Py_DECREF(result);
    return value;
}

#define EIGHT(M, a) M(a##0) M(a##1) M(a##2) M(a##3) M(a##4) M(a##5) M(a##6) M(a##7)
#define ALL(M)   \
    EIGHT(M, 00) \
    EIGHT(M, 01) EIGHT(M, 02) EIGHT(M, 03) EIGHT(M, 04) EIGHT(M, 05) EIGHT(M, 06) EIGHT(M, 07)
#define DEFINE(n)                           \
    static long entry##n(long first, ...) { \
        va_list rest;                       \
        va_start(rest, first);              \
        return forward(n, first, rest);     \
    }
#define NAME(n) entry##n,
ALL(DEFINE)

void* emu_entry(PyObject* function, const char* kinds) {
    static void* entries[] = {ALL(NAME)};
    static int used;
    if (used == 64) abort();
    slots[used].function = Py_NewRef(function);
    strcpy(slots[used].kinds, kinds);
    return entries[used++];
}
