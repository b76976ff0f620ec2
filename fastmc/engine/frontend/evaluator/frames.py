"""Running one call of a function: block after block, with branches as forks and loops as loops."""

from __future__ import annotations

import dis
import inspect
import operator
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import Any, NoReturn

from ...lanes.graph import Line
from ..library import sequences
from ..reads import origins
from ..reads.references import references
from ..values import control, numbers
from ..values.containers import Closure, Dict, Iterator
from ..values.flow import CallsItself, Dead, Declined, State, TooLong, current
from . import bytecode, procedures
from .bytecode import Block
from .instructions import NULL, Instructions, Raised, is_ours

_STACK, _RESULT = "<stack>", "<result>"  # slots of a frame beside its variables
_IN_A_MESSAGE = ("LOAD_", "FORMAT_", "CONVERT_VALUE", "BUILD_STRING", "PUSH_NULL")
_DEEPEST, _MOST_WRITTEN_OUT = 12, 300  # calls of a function inside itself that are written out, and their steps


def _fills_a_tuple(loop: Block) -> bool:
    """From Python 3.14 on, `tuple(generator)` is written out as a loop that fills a list."""
    return loop.target is not None and any("LIST_TO_TUPLE" in step.argrepr for step in loop.target.instructions[:3])


class _Call(Instructions):
    def __init__(self, function: Closure, on_yield: Callable[[Any], None] | None) -> None:
        super().__init__(function, on_yield)
        code = function.code
        self.names = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
        self.line, self.began = code.co_firstlineno, self.flow.plan.steps
        self._stack_at_start: Sequence[Any] = ()

    @property
    def users_line(self) -> str:
        return str(Line(self.function.code.co_filename, self.line)) if self.is_users else ""

    def run(self, variables: dict[str, Any]) -> Any:
        flow, code = self.flow, self.function.code
        outer = [frame for frame in flow.frames if isinstance(frame, _Call) and frame.function.code is code]
        is_long = self.is_users and len(outer) > 1 and flow.plan.steps - outer[0].began > _MOST_WRITTEN_OUT
        if is_long or len(outer) > _DEEPEST:
            raise CallsItself(code) if self.is_users else TooLong("it nests a library's loops to a depth that varies")
        flow.frames.append(self)
        try:
            if self.on_yield is not None and references(code).catches:
                raise Declined("it has a `try` in a generator")
            flow.state.slots.update({(self, name): value for name, value in variables.items()})
            blocks = bytecode.outline(code)
            self._go(blocks[0], flow.state)
            self._run_blocks(blocks)
            self._gather(None)
            return flow.state.slots.pop((self, _RESULT))
        except Declined as declined:
            if not declined.place and (self.is_in_model or len(flow.frames) == 1):  # and not in an installed package
                declined.place = self.users_line
            raise
        finally:
            self.active = False
            flow.frames.remove(self)

    def _go(self, block: Block | None, state: State, stack: Sequence[Any] | None = None) -> None:
        """Park a state at a block, or at the function's end, without the variables that no longer matter."""
        for name in self.names - block.live if block else self.names:
            state.slots.pop((self, name), None)
        state.slots[self, _STACK] = tuple(self.stack if stack is None else stack) if block else ()
        self.flow.park((self, block), state)

    def catch(self, error: type) -> None:
        block, depth = self.handler
        self._go(block, self.flow.state, [*self._stack_at_start[:depth], Raised.of(error)])

    def _enter(self, block: Block, stack: Sequence[Any]) -> None:
        self.handler, self._stack_at_start = block.handler, stack

    def _gather(self, block: Block | None) -> None:
        self.stack = []
        control.join(self.flow.parked.pop((self, block), ()))

    def _run_blocks(self, blocks: Sequence[Block]) -> None:
        for block in blocks:
            with suppress(Dead):
                self._gather(block)
                if block.last == "FOR_ITER":
                    self._run_for(block)
                elif block.body is not None:
                    self.site = self.call_site, block.start, "while"
                    control.loop(lambda _, block=block: self._run_turn(block, lambda: self._run_block(block)))  # type: ignore[misc]
                else:
                    self._run_block(block)

    def _run_turn(self, head: Block, begin: Callable[[], None]) -> None:
        with suppress(Dead):
            begin()
        self._run_blocks(head.body or ())
        self._gather(head)

    def _run_for(self, head: Block) -> None:
        flow, instruction = self.flow, head.instructions[-1]
        stack = flow.state.slots[self, _STACK]
        self._note_line(instruction)
        self.site = self.call_site, instruction.offset
        self._enter(head, stack)

        def turn(item: Any) -> None:
            try:
                begin = lambda: self._go(head.following, flow.state, (*flow.state.slots[self, _STACK], item))
                self._run_turn(head, begin)
            finally:  # a generator goes on from here
                self.site = self.call_site, instruction.offset
                self._enter(head, stack)

        with control.unrolling() if _fills_a_tuple(head) else nullcontext():
            sequences.each(stack[-2] if stack[-1] is NULL else stack[-1], turn)
        stack = flow.state.slots[self, _STACK]
        pops = dis.stack_effect(instruction.opcode, instruction.arg, jump=True) < 0
        self._go(head.target, flow.state, stack[:-1] if pops else (*stack, NULL))

    def _note_line(self, instruction: Any) -> None:
        self.line = instruction.positions.lineno or self.line
        if self.is_users:
            self.flow.graph.line = Line(self.function.code.co_filename, self.line)

    def _run_block(self, block: Block) -> None:
        flow, op = self.flow, block.last
        self._enter(block, flow.state.slots.pop((self, _STACK)))
        self.stack = list(self._stack_at_start)
        if block.prints or block.raises and not flow.is_catching or op == "RERAISE":
            flow.fail()
        if op == "RAISE_VARARGS":
            self._raise(block)
        ends = block.target is not None or op.startswith("RETURN_") and op != "RETURN_GENERATOR"
        for instruction in block.instructions:
            self._note_line(instruction)
            flow.step()
            if not (ends and instruction is block.instructions[-1]):
                self.execute(instruction)
        if not ends or op in bytecode.GOTOS:
            self._go(block.onward[0], flow.state)
        elif block.target is not None:
            self._branch(block)
        else:
            flow.state.slots[self, _RESULT] = self.stack.pop() if op == "RETURN_VALUE" else instruction.argval
            self._go(None, flow.state)

    def _raise(self, block: Block) -> NoReturn:
        """Only the class is needed, so the message is not evaluated. If that could have an effect, Python must."""
        ends = [k for k, each in enumerate(block.instructions) if each.opname.startswith(("STORE_", "POP_TOP"))]
        first = ends[-1] + 1 if ends else 0
        making = [each.opname for each in block.instructions[first:-1]]
        is_idle = all(op.startswith(_IN_A_MESSAGE) for op in making[:-1])
        if making[:1] == ["LOAD_GLOBAL"] and block.instructions[-1].arg == 1 and (is_idle or not self.is_users):
            for instruction in block.instructions[: first + 1]:
                self.execute(instruction)
            error = next(value for value in reversed(self.stack) if value is not NULL)
            leaves_to_python = error is NotImplementedError and not self.is_users
            if isinstance(error, type) and issubclass(error, Exception) and not leaves_to_python:
                self.flow.doubt(any(map(origins.users_function, (error.__init__, error.__new__))))  # type: ignore[misc]
                self.flow.throw(error)
        self.flow.fail()

    def _branch(self, block: Block) -> None:
        flow, op = self.flow, block.last
        if "_IF_" not in op:
            raise Declined(f"it has a construct with no vector form ({op})")
        value = self.stack.pop()
        test = flow.call(operator.is_, value, None) if op.endswith("NONE") else flow.call(bool, value)
        jumps = ~numbers.flag(test) if "FALSE" in op or "NOT_NONE" in op else numbers.flag(test)
        jumping, staying = control.split([jumps, ~jumps])
        if jumping is not None:
            self._go(block.target, jumping, [*self.stack, value] if op.endswith("OR_POP") else None)
        if staying is not None:
            self._go(block.following, staying)


def _bind(function: Closure, args: Sequence[Any], options: dict[str, Any]) -> dict[str, Any] | None:
    """The value of each parameter, or None if the arguments do not fit."""
    code, options = function.code, dict(options)
    positional = code.co_varnames[: code.co_argcount]
    named = code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]
    extras = iter(code.co_varnames[len(positional) + len(named) :])
    defaults = dict(zip(positional[::-1], function.defaults[::-1], strict=False)) | (function.keyword_defaults or {})
    bound = dict(zip(positional, args, strict=False))
    for name in (*positional[len(args) :], *named):
        if name not in options and name not in defaults:
            return None
        bound[name] = options.pop(name) if name in options else defaults[name]
    if code.co_flags & inspect.CO_VARARGS:
        bound[next(extras)] = tuple(args[len(positional) :])
    elif len(args) > len(positional):
        return None
    if code.co_flags & inspect.CO_VARKEYWORDS:
        bound[next(extras)] = Dict(options)
    elif options:
        return None
    return bound | dict(zip(code.co_freevars, function.cells, strict=True))


def run(function: Closure, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """Evaluate a call. A generator runs when it is looped over, and evaluates the loop's body at each `yield`."""
    variables = _bind(function, args, options)
    if variables is None:
        if is_ours(function):
            raise Declined(f"it passes {function.code.co_name.strip('_')} arguments that have no vector form")
        current().fail()
    if function.code.co_flags & inspect.CO_GENERATOR:
        return Iterator(lambda body: _Call(function, body).run(variables), tuple(variables.values()))
    evaluate = lambda function, variables: _Call(function, None).run(variables)
    if id(function.code) in current().plan.sites:
        return procedures.call(function, variables, evaluate)
    return evaluate(function, variables)
