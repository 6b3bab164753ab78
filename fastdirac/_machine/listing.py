"""This module prints a program's places, code and sweeps as text. docs/architecture.md explains a listing."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from .._compiler.codegen import FIXED_AXES
from .._compiler.sweeps import Operand, Sweep
from .._precision import Precision
from .layouts import FRAME_WORDS, Operation, Status
from .passes import Buffer, Loop, Pass, Place, Slot, View
from .program import Program

SHOWN_VALUES = 6  # a constant's values are printed if it has at most so many
FIELDS = {word: name for name, word in FRAME_WORDS.items()}


def listing(program: Program) -> str:
    return "\n".join(_Listing(program).lines())


class _Listing:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.passes = list(dict.fromkeys(each.of for each in program.pass_calls.values()))
        # A constant is named after the first parameter that it is bound to.
        calls = reversed(list(program.pass_calls.values()))
        uses = {id(view.place): name for each in calls for name, view in each.arguments.items()}
        self.names, seen = [], Counter[str]()
        for place in program.registers:
            name = "loop" if isinstance(place, Loop) else getattr(place, "name", uses.get(id(place), "count"))
            seen[name] += 1
            self.names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")

    def lines(self) -> Iterator[str]:
        program, header = self.program, self.program.header
        yield f"{program.name}, for a {program.precision.complex} state of shape {program.shape}"
        yield f"  threads: {header.threads}; frame: {header.frame_bytes} bytes; sizes and strides count reals"
        yield "places"
        for name, place in zip(self.names, program.registers, strict=True):
            if not isinstance(place, Loop):
                yield f"  {name}: {_contents(place, program.precision)}"
        yield "code"
        for position in range(len(program.code)):
            yield f"{position:4}  {self._instruction(position)}"
        for described in self.passes:
            yield from _pass_lines(described, self._title(described))

    def _instruction(self, position: int) -> str:
        instruction, names = self.program.code[position], self.names
        match Operation(instruction.operation):
            case Operation.RUN:
                described, views = self.program.pass_calls[position]
                bindings = ", ".join(f"{name}={self._view(view)}" for name, view in views.items())
                return f"run {self._title(described)} on {bindings}"
            case Operation.JUMP:
                return f"go to {instruction.target}"
            case Operation.BEGIN_LOOP:
                return f"begin {names[instruction.counter]}"
            case Operation.END_LOOP:
                limit = names[instruction.register] + " or a small term" * instruction.until_small
                return f"repeat {names[instruction.counter]} from {instruction.target}, up to {limit}"
            case Operation.CHECK_NORM:
                return f"fail with {Status(instruction.status).name} unless the norm is finite"
            case Operation.COUNT_STEP:
                return "count a step" if instruction.value == 1 else f"count {instruction.value} steps"
            case Operation.JUMP_UNLESS:
                return f"go to {instruction.target} unless {FIELDS[instruction.word]} is {instruction.value}"
            case Operation.SET:
                return f"set {FIELDS[instruction.word]} to {instruction.value}"
            case Operation.NEXT_STEP:
                return f"go to {instruction.target} if a step is left"
            case Operation.NEXT_ROW:
                return f"count {names[instruction.counter]} on and go to {instruction.target} if a sampled step is left"
            case Operation.CALLBACK:
                return f"call Python to {self.program.callbacks[position].name}"
            case Operation.STOP:
                return "stop"

    def _title(self, described: Pass) -> str:
        return f"pass {self.passes.index(described)} ({described.name})"

    def _view(self, view: View) -> str:
        offset = f" + {view.offset}" if view.offset else ""
        return self._name(view.place) + offset + (f" + {view.stride} × {self._name(view.loop)}" if view.loop else "")

    def _name(self, place: Place | Loop) -> str:
        return self.names[self.program.register(place) or 0]


def _contents(place: Place, precision: Precision) -> str:
    if isinstance(place, Slot):
        return f"{place.size}, given in the call"
    if isinstance(place, Buffer):
        return f"{place.size}, owned by {'the call' if place.in_frame else 'the program'}"
    values = f" ({', '.join(f'{x:.6g}' for x in place.flat)})" if place.size <= SHOWN_VALUES else ""
    return f"{place.nbytes // precision.real_bytes}, constant{values}"


def _pass_lines(described: Pass, title: str) -> Iterator[str]:
    yield f"{title}: tiles {described.tiles}, batch {described.batch}, scratch {described.scratch}"
    for sweep in described.sweeps:
        yield from ("  " + line for line in _sweep_lines(sweep.with_fewest_loops()))


def _sweep_lines(sweep: Sweep) -> Iterator[str]:
    loops = {axis: count for axis, count in sweep.loops.items() if count > 1}
    options = ", ".join(f"{name}={value}" for name, value in sweep.options.items())
    yield f"sweep {sweep.body.__name__}({options})"
    yield f"  lanes {sweep.vector.lanes}; loops: {', '.join(f'{axis} {n}' for axis, n in loops.items()) or 'none'}"
    for name, operand in sweep.operands.items():
        axes = dict.fromkeys((*FIXED_AXES[:1], *loops, *FIXED_AXES[1:]))
        strides = ", ".join(f"{axis} {operand.strides[axis]}" for axis in axes if operand.strides.get(axis))
        strides += "; broadcast" * (name in sweep.broadcast)
        yield f"  {name:<13} {_base(operand):<12} {strides}".rstrip()


def _base(operand: Operand) -> str:
    name = "constant" if isinstance(operand.base, np.ndarray) else operand.base
    return f"{name} + {operand.offset}" if operand.offset else name
