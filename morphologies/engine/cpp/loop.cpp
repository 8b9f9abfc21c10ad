// The time loop. It follows NEURON's fixed step, and records.py describes its arguments.
#include "lanes.hpp"

struct Kernel {
    void (*advance)(Index, const Index*, Node*, Lanes*, const double*, double);
    Index count;
    const Index* places;
    Index first_slot;
    const double* table;
};
struct Cable {
    Lanes charging, diagonal, coupling;  // C / dt, that plus all couplings, and the coupling to the parent
};
struct Cell {
    Index nodes;
    const Index* parent;
    Index kernels;
    const Kernel* kernel;
    Index second_order;
    double dt;
};
struct Filter {
    double keep_rising, keep_open, inflow;
    Index column;
};
struct Link {
    Index slot, column;
    double scale;
};
struct Event {
    int step, slot;
    double amounts[3];  // in its own step, and in the next two
};
struct Input {
    Index steps, parts, columns;
    const Lanes* held;
    const Index* row;
    Index synapses;
    const Filter* filter;
    Lanes* filtered;
    Index links;
    const Link* link;
    Index events;
    const Event* event;
};

static void feed(const Input& input, Index step, Index& next, Lanes* memory) {
    Lanes* rising = input.filtered;
    Lanes* open = rising + input.synapses;
    Lanes* sum = open + input.synapses;
    double* now = (double*)rising;
    double* later = (double*)(sum + input.columns);  // what is due in the next step, and then in the one after
    const Index slots = input.synapses * LANES;
    for (; next < input.events && input.event[next].step == step; ++next) {
        const Event& event = input.event[next];
        now[event.slot] += event.amounts[0];
        later[event.slot] += event.amounts[1];
        later[slots + event.slot] += event.amounts[2];
    }
    Lanes* due = (Lanes*)later;
    const Lanes* held = input.held + input.row[step] * input.columns;
    for (Index k = 0; k < input.columns; ++k) sum[k] = held[k];
    for (Index k = 0; k < input.synapses; ++k) {
        const Lanes risen = rising[k] + input.filter[k].inflow;
        open[k] = open[k] * input.filter[k].keep_open + risen;
        rising[k] = risen * input.filter[k].keep_rising + due[k];
        due[k] = due[input.synapses + k];
        due[input.synapses + k] = Lanes{};
        sum[input.filter[k].column] += open[k];
    }
    for (const Link* link = input.link; link < input.link + input.links; ++link)
        memory[link->slot] = sum[link->column] * link->scale;
}

// Hines's method. The second-order step goes half the way by backward Euler, and then as far again.
template <bool SECOND_ORDER>
static Lanes solve(Index count, const Index* parent, Node* __restrict nodes, const Cable* __restrict cable) {
    for (Index k = count - 1; k > 0; --k) {
        const Lanes inverse = 1 / nodes[k].diagonal;
        const Lanes share = cable[k].coupling * inverse;
        const Lanes source = nodes[k].source;
        nodes[parent[k]].diagonal -= share * cable[k].coupling;
        nodes[parent[k]].source += share * source;
        nodes[k].diagonal = share;
        nodes[k].source = source * inverse;
    }
    nodes[0].source /= nodes[0].diagonal;
    for (Index k = 1; k < count; ++k) nodes[k].source += nodes[k].diagonal * nodes[parent[k]].source;
    Lanes reach = {};
    for (Index k = 0; k < count; ++k) {
        const Lanes v = SECOND_ORDER ? 2 * nodes[k].source - nodes[k].v : nodes[k].source;
        nodes[k] = {v, cable[k].diagonal, cable[k].charging * v};
        reach = where(reach > fabs(v), reach, fabs(v));
    }
    return reach;
}

// While one of these exists, numbers that have all but died away count as zero, and so stay fast.
struct FlushingToZero {
#ifdef __SSE__
    const unsigned usual = __builtin_ia32_stmxcsr();
    FlushingToZero() { __builtin_ia32_ldmxcsr(usual | 0x8040); }
    ~FlushingToZero() { __builtin_ia32_ldmxcsr(usual); }
#endif
};

// Each part of a step leaves the potentials of the `recorded` nodes in `records`, and its diagonal on any `tape`.
// `reach` keeps the largest size of any potential.
extern "C" void run(const Cell& cell, const Input& input, Lanes* memory, double time, Index recordings,
                    const Index* recorded, Lanes* records, Lanes* reach, Lanes* tape) noexcept {
    const FlushingToZero flushing;
    Node* nodes = (Node*)memory;
    const Cable* cable = (const Cable*)(nodes + cell.nodes);
    for (Index k = 0; k < cell.nodes; ++k) nodes[k] = {nodes[k].v, cable[k].diagonal, cable[k].charging * nodes[k].v};
    Index next_event = 0;
    for (Index step = 0; step < input.steps; ++step) {
        feed(input, step, next_event, memory);
        for (Index part = 0; part < input.parts; ++part, time += cell.dt) {
            for (const Kernel* own = cell.kernel; own < cell.kernel + cell.kernels; ++own)
                own->advance(own->count, own->places, nodes, memory + own->first_slot, own->table, time);
            if (tape)
                for (Index k = 0; k < cell.nodes; ++k) *tape++ = nodes[k].diagonal;
            const Lanes size = (cell.second_order ? solve<true> : solve<false>)(cell.nodes, cell.parent, nodes, cable);
            *reach = where(*reach > size, *reach, size);
            for (Index k = 0; k < recordings; ++k) *records++ = nodes[recorded[k]].v;
        }
    }
}

// The adjoint of first-order steps with the gates as they were. `records` come as the weights of the recorded potentials
// in a sum, and leave as that sum's slopes by a current at those nodes. The batch loses its potentials.
extern "C" void run_backwards(const Cell& cell, Lanes* memory, Index steps, Index recordings, const Index* recorded,
                              Lanes* records, const Lanes* tape) noexcept {
    const FlushingToZero flushing;
    Node* nodes = (Node*)memory;
    const Cable* cable = (const Cable*)(nodes + cell.nodes);
    for (Index k = 0; k < cell.nodes; ++k) nodes[k].source = Lanes{};
    for (Index step = steps - 1; step >= 0; --step) {
        Lanes* own = records + step * recordings;
        for (Index k = 0; k < cell.nodes; ++k) nodes[k].diagonal = tape[step * cell.nodes + k];
        for (Index k = 0; k < recordings; ++k) nodes[recorded[k]].source += own[k];
        solve<false>(cell.nodes, cell.parent, nodes, cable);
        for (Index k = 0; k < recordings; ++k) own[k] = nodes[recorded[k]].v;
    }
}
