/* Records the marks that threads pass (see tracing.py), and replays each warp in lockstep. */

typedef struct {
    u32 rank, instructions;
    u64 address;
} Mark;

typedef struct {
    Mark* marks;
    u64 count, room;
} Trace;

static Trace traces[1024];

/* Of the traced blocks of the last launch. */
struct {
    u64 blocks, instructions, lane_instructions, sectors, longest;
} emu_tally;

void emu_mark(void* of_thread, u32 rank, u32 instructions, u64 address) {
    Trace* trace = of_thread;
    if (trace->count == trace->room)
        trace->marks = realloc(trace->marks, (trace->room = 2 * trace->room + 64) * sizeof(Mark));
    trace->marks[trace->count++] = (Mark){rank, instructions, address};
}

static void replay_warp(Trace* warp, int lanes) {
    u64 at[32] = {0}, executed = 0;
    for (;;) {
        u32 rank = -1, instructions = 0, touched = 0;
        u64 sectors[32];
        for (int n = 0; n < lanes; ++n)
            if (at[n] < warp[n].count && warp[n].marks[at[n]].rank < rank)
                rank = warp[n].marks[at[n]].rank;
        if (rank == -1) break;
        for (int n = 0; n < lanes; ++n) {
            if (at[n] == warp[n].count || warp[n].marks[at[n]].rank != rank) continue;
            Mark mark = warp[n].marks[at[n]++];
            emu_tally.lane_instructions += instructions = mark.instructions;
            int known = touched;
            while (known && sectors[known - 1] != mark.address / 32) --known;
            if (mark.address && !known) sectors[touched++] = mark.address / 32;
        }
        executed += instructions;
        emu_tally.sectors += touched;
    }
    emu_tally.instructions += executed;
    if (executed > emu_tally.longest) emu_tally.longest = executed;
    for (int n = 0; n < lanes; ++n) warp[n].count = 0;
}

static void replay_block(int size) {
    for (int first = 0; first < size; first += 32)
        replay_warp(traces + first, size - first < 32 ? size - first : 32);
    ++emu_tally.blocks;
}

/* About `wanted` of the blocks, spread by the golden ratio so that no period of the grid aliases. */
static int is_traced(u64 block, u64 blocks, u64 wanted) {
    return wanted >= blocks || (u32)(block * 2654435769u) < 4294967296.0 * wanted / blocks;
}
