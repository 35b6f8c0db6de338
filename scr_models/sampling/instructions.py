"""One compiled loop that runs any model's arithmetic, forward for its values and backward for their gradient.

A program is a list of instructions over *slots*. Slot k is `values[k]`, and slot -1 - k is `constants[k]`.
An instruction is WORDS numbers: its operation, its first output slot, the number of outputs, and then where in
the code each operand's list of slots begins.
"""

import math
from typing import NamedTuple

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import add_scaled, at, call_back, dot, fill, inlined
from scr_models.compiled.views import viewer
from scr_models.likelihood.kernel.entry import backward, forward
from scr_models.likelihood.kernel.layout import view_plan, view_tape
from scr_models.likelihood.kernel.passes import CENTRES, GRADIENT
from scr_models.likelihood.kernel.paths import find_paths, paths_backward
from scr_models.samplers import target

routine = routine_for("programs")

WORDS = 7
COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, EXPM1, LOG, LOG1P, SIGMOID, SOFTPLUS, ABS, LOG_GAMMA = range(14)
MAXIMUM, MINIMUM = 14, 15
LESS, AT_MOST, EQUAL = range(16, 19)  # these give 0 or 1
CHOOSE = 19  # the first operand where the third is not 0, and otherwise the second
# Each output of these two has a run of slots, whose length is the instruction's last word.
DOT, LARGEST = 20, 21  # DOT's second operand is the place of its weights among the constants
PRODUCT = 22  # a DOT whose outputs all have one run of slots; its weights go slot by slot
KERNEL = 23  # its operands are the call's number, and the place in the code of its inputs' first slots
MATRICES = 24  # a product: the first slots of two runs, the length that is summed over, and the result's width
PATHS = 25  # least-cost: the first slots of the log costs and of scratch, and the network's place in the code
DETOUR = 26  # a step that Python takes, whose number is the operand


class Memory(NamedTuple):
    """All that one thread runs a program with."""

    n_inputs: int
    n_values: int
    result: int  # its slot
    result_end: int  # the number of instructions that it needs
    end: int
    detour: int  # the address of a function of the detour's number, and of whether to go backward
    n_uniforms: int
    n_kept: int
    kept: Ints  # the slots that a draw records
    uniforms: Reals  # two for each animal, which choose its kind and its cell
    record: Reals  # the result, and then the values of the slots that are kept
    code: Ints
    constants: Reals
    values: Reals
    bars: Reals  # the result's slope in each value
    calls: Ints  # how far from here the header of each call of the kernel is


class Call(NamedTuple):
    """What one call of the kernel runs with."""

    plan: Ints
    tape: Reals
    spare: Reals  # a second tape, and then the kernel's gradient
    uniforms: Reals  # its own among the memory's


view_memory = viewer(Memory)
view_call = viewer(Call)


@inlined
def read(constants: Reals, values: Reals, slot: int) -> float:
    return constants[-1 - slot] if slot < 0 else values[slot]


@inlined
def run_from(constants: Reals, values: Reals, slot: int) -> Reals:
    return at(constants, -1 - slot) if slot < 0 else at(values, slot)


@routine
def value_of(operation: int, a: float, b: float) -> float:
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return math.pow(a, b)
    if operation == EXP:
        return math.exp(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == SIGMOID:
        return 1 / (1 + math.exp(-a))
    if operation == SOFTPLUS:
        return (a if a > 0 else 0.0) + math.log1p(math.exp(-abs(a)))
    if operation == ABS:
        return abs(a)
    if operation == LOG_GAMMA:
        return math.lgamma(a)
    if operation == MAXIMUM:
        return a if a > b or a != a else b
    if operation == MINIMUM:
        return a if a < b or a != a else b
    holds = a < b if operation == LESS else a <= b if operation == AT_MOST else a == b
    return 1.0 if holds else 0.0


@inlined
def digamma(x: float) -> float:
    """The recurrence carries x past 10, where the asymptotic series is right to 1e-12."""
    reflected = x < 0
    result = 0.0
    if reflected:
        result = -math.pi / math.tan(math.pi * x)
        x = 1 - x
    while x < 10:
        result = result - 1 / x
        x = x + 1
    s = 1 / (x * x)
    return result + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@routine
def gradients_of(operation: int, a: float, b: float, value: float) -> tuple[float, float]:
    """In each of the two operands."""
    if operation == MULTIPLY:
        return b, a
    if operation == DIVIDE:
        return 1 / b, -value / b
    if operation == POWER:
        return b * math.pow(a, b - 1), value * math.log(a) if a > 0 else 0.0
    if operation in (MAXIMUM, MINIMUM):
        return (1.0, 0.0) if value == a else (0.0, 1.0)
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == EXP:
        return value, 0.0
    if operation == EXPM1:
        return value + 1, 0.0
    if operation in (LOG, LOG1P):
        return 1 / (a if operation == LOG else 1 + a), 0.0
    if operation == SIGMOID:
        return value / (1 + math.exp(a)), 0.0
    if operation == SOFTPLUS:
        return -math.expm1(-value), 0.0
    if operation == LOG_GAMMA:
        return digamma(a), 0.0
    if operation == ABS:
        return (1.0 if a > 0 else -1.0 if a < 0 else 0.0), 0.0
    return 1.0, 1.0 if operation == ADD else 0.0


@routine
def reduce_forward(instruction: Ints, code: Ints, constants: Reals, values: Reals) -> None:
    out = at(values, instruction[1])
    length = instruction[6]
    weights = at(constants, instruction[4])
    for i in range(instruction[2]):
        slots = at(code, instruction[3] + i * length)
        result = 0.0 if instruction[0] == DOT else -math.inf
        for k in range(length):
            term = read(constants, values, slots[k])
            if instruction[0] == DOT:
                result += weights[i * length + k] * term
            elif term > result or term != term:
                result = term
        out[i] = result


@routine
def reduce_backward(instruction: Ints, code: Ints, constants: Reals, values: Reals, bars: Reals) -> None:
    out = instruction[1]
    length = instruction[6]
    weights = at(constants, instruction[4])
    for i in range(instruction[2]):
        slots = at(code, instruction[3] + i * length)
        bar = bars[out + i]
        for k in range(length if bar else 0):
            if slots[k] >= 0 and instruction[0] == DOT:
                bars[slots[k]] += bar * weights[i * length + k]
            elif slots[k] >= 0 and values[slots[k]] == values[out + i]:
                bars[slots[k]] += bar
                break


@routine_for("products")
def product(instruction: Ints, constants: Reals, values: Reals, bars: Reals, backward: bool) -> None:
    out = instruction[1]
    n = instruction[2]
    first = instruction[3]
    fill(at(values, out), 0.0, 0 if backward else n)
    for k in range(instruction[6]):
        weights = at(constants, instruction[4] + k * n)
        if backward:
            bars[first + k] += dot(weights, at(bars, out), n)
        else:
            add_scaled(at(values, out), values[first + k], weights, n)


@routine_for("products")
def multiply_matrices(instruction: Ints, constants: Reals, values: Reals, bars: Reals, backward: bool) -> None:
    out = instruction[1]
    length = instruction[5]
    width = instruction[6]
    left = run_from(constants, values, instruction[3])
    right = run_from(constants, values, instruction[4])
    fill(at(values, out), 0.0, 0 if backward else instruction[2])
    for row in range(instruction[2] // width):
        for k in range(length):
            if not backward:
                add_scaled(at(values, out + row * width), left[row * length + k], at(right, k * width), width)
                continue
            bar = at(bars, out + row * width)
            if instruction[3] >= 0:
                bars[instruction[3] + row * length + k] += dot(bar, at(right, k * width), width)
            if instruction[4] >= 0:
                add_scaled(at(bars, instruction[4] + k * width), left[row * length + k], bar, width)


@routine_for("paths")
def least_cost(instruction: Ints, code: Ints, values: Reals, bars: Reals, backward: bool) -> None:
    out = instruction[1]
    log_cost = instruction[3]
    scratch = instruction[4]
    network = at(code, instruction[5])
    if backward:
        paths_backward(
            network, at(values, log_cost), at(values, scratch), at(values, out), at(bars, out), at(bars, log_cost)
        )
    else:
        find_paths(network, at(values, log_cost), at(values, scratch), at(values, out))


@routine
def each_forward(instruction: Ints, code: Ints, constants: Reals, values: Reals) -> None:
    operation = instruction[0]
    out = at(values, instruction[1])
    first = at(code, instruction[3])
    second = at(code, instruction[4])
    third = at(code, instruction[5])
    for i in range(instruction[2]):
        a = read(constants, values, first[i])
        b = read(constants, values, second[i])
        if operation <= ADD:
            out[i] = a if operation == COPY else a + b
        elif operation <= MULTIPLY:
            out[i] = a - b if operation == SUBTRACT else a * b
        elif operation == CHOOSE:
            out[i] = a if read(constants, values, third[i]) else b
        else:
            out[i] = value_of(operation, a, b)


@routine
def each_backward(instruction: Ints, code: Ints, constants: Reals, values: Reals, bars: Reals) -> None:
    operation = instruction[0]
    out = instruction[1]
    first = at(code, instruction[3])
    second = at(code, instruction[4])
    third = at(code, instruction[5])
    for i in range(instruction[2]):
        bar = bars[out + i]
        # A branch that was not chosen has no slope, though its own may be infinite.
        if bar == 0:
            continue
        if operation == CHOOSE:
            by_a = 1.0 if read(constants, values, third[i]) else 0.0
            by_b = 1 - by_a
        else:
            a = read(constants, values, first[i])
            b = read(constants, values, second[i])
            by_a, by_b = gradients_of(operation, a, b, values[out + i])
        if first[i] >= 0 and by_a != 0:
            bars[first[i]] += bar * by_a
        if second[i] >= 0 and by_b != 0:
            bars[second[i]] += bar * by_b


@routine_for("kernel")
def kernel_forward(instruction: Ints, memory: Ints, mode: int) -> None:
    """Its outputs are the likelihood's, then each animal's draw, then the detectable shares."""
    m = view_memory(memory, memory)
    header = at(m.calls, m.calls[instruction[3]])
    call = view_call(header, header)
    p = view_plan(call.plan, call.plan)
    runs = at(m.code, instruction[4])
    out = at(m.values, instruction[1])
    draws = at(out, 2 * p.n_animals + 1)
    for animal in range(p.n_animals if mode == CENTRES else 0):
        draws[p.draw_width * animal] = call.uniforms[2 * animal]
        draws[p.draw_width * animal + 1] = call.uniforms[2 * animal + 1]
    forward(
        call.plan,
        run_from(m.constants, m.values, runs[0]),
        run_from(m.constants, m.values, runs[1]),
        run_from(m.constants, m.values, runs[2]),
        run_from(m.constants, m.values, runs[3]),
        run_from(m.constants, m.values, runs[4]),
        run_from(m.constants, m.values, runs[5]),
        run_from(m.constants, m.values, runs[6]),
        call.tape,
        out,
        draws,
        mode,
    )
    detectable = view_tape(call.plan, at(call.tape, int(call.tape[0]))).detectable
    for share in range(p.n_shares):
        draws[p.draw_width * p.n_animals + share] = detectable[share]


@routine_for("kernel")
def kernel_backward(instruction: Ints, memory: Ints) -> None:
    m = view_memory(memory, memory)
    header = at(m.calls, m.calls[instruction[3]])
    call = view_call(header, header)
    p = view_plan(call.plan, call.plan)
    runs = at(m.code, instruction[4])
    gradient = at(call.spare, p.tape_size)
    distances = run_from(m.constants, m.values, runs[3])
    dynamics = run_from(m.constants, m.values, runs[6])
    backward(call.plan, distances, dynamics, call.tape, at(m.bars, instruction[1]), call.spare, gradient)
    sizes = (3 * p.n_profiles, p.n_weights, p.n_kinds, p.n_slopes, p.n_hazards, p.n_records, p.n_dynamics)
    for operand in range(len(sizes)):
        if runs[operand] >= 0:
            add_scaled(at(m.bars, runs[operand]), 1.0, gradient, sizes[operand])
        gradient = at(gradient, sizes[operand])


@routine
def evaluate(memory: Ints, mode: int) -> float:
    """The result, at the point in the first slots. Under GRADIENT, the first `bars` are then its gradient."""
    m = view_memory(memory, memory)
    for number in range(m.result_end if mode == GRADIENT else m.end):
        instruction = at(m.code, WORDS * number)
        if instruction[0] < DOT:
            each_forward(instruction, m.code, m.constants, m.values)
        elif instruction[0] < PRODUCT:
            reduce_forward(instruction, m.code, m.constants, m.values)
        elif instruction[0] == PRODUCT:
            product(instruction, m.constants, m.values, m.bars, False)
        elif instruction[0] == KERNEL:
            kernel_forward(instruction, memory, mode)
        elif instruction[0] == MATRICES:
            multiply_matrices(instruction, m.constants, m.values, m.bars, False)
        elif instruction[0] == PATHS:
            least_cost(instruction, m.code, m.values, m.bars, False)
        else:
            call_back(m.detour, instruction[3], 0)
    if mode != GRADIENT:
        return m.values[m.result]
    fill(m.bars, 0.0, m.n_values)
    m.bars[m.result] = 1.0
    for number in range(m.result_end - 1, -1, -1):
        instruction = at(m.code, WORDS * number)
        if instruction[0] < LESS or instruction[0] == CHOOSE:
            each_backward(instruction, m.code, m.constants, m.values, m.bars)
        elif instruction[0] == DOT or instruction[0] == LARGEST:
            reduce_backward(instruction, m.code, m.constants, m.values, m.bars)
        elif instruction[0] == PRODUCT:
            product(instruction, m.constants, m.values, m.bars, True)
        elif instruction[0] == KERNEL:
            kernel_backward(instruction, memory)
        elif instruction[0] == MATRICES:
            multiply_matrices(instruction, m.constants, m.values, m.bars, True)
        elif instruction[0] == PATHS:
            least_cost(instruction, m.code, m.values, m.bars, True)
        elif instruction[0] == DETOUR:
            call_back(m.detour, instruction[3], 1)
    return m.values[m.result]


@routine
def serve(memory: Ints, mode: int) -> int:
    """The function of a sampler's `Evaluator`. A record has an exact draw of each animal's kind and cell."""
    m = view_memory(memory, memory)
    if mode == target.GRADIENT:
        m.record[0] = evaluate(memory, GRADIENT)
        return 0
    m.record[0] = evaluate(memory, CENTRES)
    for k in range(m.n_kept):
        m.record[1 + k] = m.values[m.kept[k]]
    return 0


@routine
def record_each(memory: Ints, points: Reals, uniforms: Reals, n_points: int, rows: Reals) -> None:
    m = view_memory(memory, memory)
    for point in range(n_points):
        for k in range(m.n_inputs):
            m.values[k] = points[point * m.n_inputs + k]
        for k in range(m.n_uniforms):
            m.uniforms[k] = uniforms[m.n_uniforms * point + k]
        serve(memory, target.RECORD)
        for k in range(m.n_kept):
            rows[m.n_kept * point + k] = m.record[1 + k]
