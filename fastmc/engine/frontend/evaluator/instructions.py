"""What each instruction that does not jump does to the stack, for Python 3.11 and later.

Nearly all of them come down to calling one of Python's own functions, such as `operator.add` or `getattr`, on the
evaluator's values. An instruction that has no method here is declined.
"""

from __future__ import annotations

import builtins
import dis
import operator
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...lanes.graph import REAL, isfinite
from ..library import known, mappings, sequences
from ..reads.references import Import
from ..values import assigned, control, heap, numbers
from ..values.arrays import Array
from ..values.containers import Cell, Closure, Dict, Partial
from ..values.flow import UNBOUND, Declined, Frame, HasEffect, Marker, Own, current
from . import bytecode

NULL = Marker("NULL")
_NAMES = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split()
_SIGNS = "+ - * / // % ** @ & | ^ << >>".split()
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{sign: getattr(operator, f"__{name}__") for name, sign in zip(_NAMES, _SIGNS, strict=True)},
    **{f"{sign}=": getattr(operator, f"__i{name}__") for name, sign in zip(_NAMES, _SIGNS, strict=True)},
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne, ">": operator.gt, ">=": operator.ge},
    "[]": operator.getitem,
}
_FUNCTION_PARTS = {1: "defaults", 2: "keyword_defaults", 4: "", 8: "cells", 16: ""}  # by the bit that announces each
_CONSTRUCTS = {"GET_YIELD_FROM_ITER": "has a `yield from`"}
_PACKAGE = f"{Path(__file__).parents[3]}{os.sep}"
Instruction = dis.Instruction


class Raised(Own):
    """An exception, of which only the class is known."""

    def __init__(self, error: type) -> None:
        self.error = error

    @classmethod
    def of(cls, error: type) -> Raised:
        return current().memo.setdefault(("raised", error), cls(error))


def is_ours(function: Closure) -> bool:
    return function.code.co_filename.startswith(_PACKAGE)


def _in_arena(value: Any, since: int) -> Any:
    """A new array that is to be kept in a list or an object."""
    return heap.moved_to_arena(value) if isinstance(value, Array) and value.storage.born > since else value


def _nothing(*_: Any) -> None:
    return None


class Instructions(Frame):
    def __init__(self, function: Closure, on_yield: Callable[[Any], None] | None) -> None:
        super().__init__()
        self.function, self.on_yield, self.flow = function, on_yield, current()
        self.is_users, self.call_site = not is_ours(function), (self.flow.site, id(function.code))
        self._keywords: tuple[str, ...] = ()

    def execute(self, instruction: Instruction) -> None:
        op = instruction.opname
        handler = getattr(self, "variables" if "FAST" in op or op == "LOAD_CLOSURE" else op.lower(), None)
        if handler is None:
            raise Declined(f"it {_CONSTRUCTS.get(op, f'has a construct with no vector form ({op})')}")
        self.site = self.call_site, instruction.offset
        since = next(self.flow.serials) if self.is_users and self.flow.arena is not None else None
        handler(instruction)
        if self.is_users and op.startswith(("BINARY_OP", "CALL")) and self.flow.is_catching:
            self._doubt_bad_arithmetic(self.stack[-1])
        if since is not None and self.stack and ("arrays", self.site) in self.flow.plan.sites:
            self.stack[-1] = _in_arena(self.stack[-1], since)
        if copies := self.flow.shuffled.copies:
            self.stack[:] = [copies.get(id(value), value) for value in self.stack]

    def _doubt_bad_arithmetic(self, result: Any) -> None:
        """Where compiled code gives NaN or infinity, Python may raise something for the `try` to catch."""
        if type(result) is numbers.Number and result.value.kind == REAL:
            self.flow.doubt(~isfinite(result.value))

    @property
    def is_in_model(self) -> bool:
        return id(self.function.globals) in self.flow.tape.inventory.places

    def pop(self, count: int) -> list[Any]:
        taken = self.stack[len(self.stack) - count :]
        del self.stack[len(self.stack) - count :]
        return taken

    def apply(self, function: Any, count: int, *more: Any) -> None:
        """Replace the top values with what the function gives for them."""
        self.stack.append(self.flow.call(function, *self.pop(count), *more))

    def pad(self, instruction: Instruction, effect: int) -> None:
        """Push the NULL that some versions add to what an instruction pushes."""
        self.stack += [NULL] * (dis.stack_effect(instruction.opcode, instruction.arg) - effect)

    # The stack

    def pop_top(self, instruction: Instruction) -> None:
        self.pop(-dis.stack_effect(instruction.opcode, instruction.arg))

    end_for = pop_iter = pop_top

    def push_null(self, _: Instruction) -> None:
        self.stack.append(NULL)

    return_generator = push_null

    def copy(self, instruction: Instruction) -> None:
        self.stack.append(self.stack[-instruction.argval])

    def swap(self, instruction: Instruction) -> None:
        self.stack[-1], self.stack[-instruction.argval] = self.stack[-instruction.argval], self.stack[-1]

    def load_const(self, instruction: Instruction) -> None:
        self.flow.literals[id(instruction.argval)] = instruction.argval
        self.stack.append(instruction.argval)

    load_small_int = load_const

    def load_common_constant(self, instruction: Instruction) -> None:
        self.stack.append(dis._common_constants[instruction.arg])  # type: ignore[attr-defined]

    # Variables

    def variables(self, instruction: Instruction) -> None:
        op, slots = instruction.opname, self.flow.state.slots
        for sets, name in bytecode.variables(instruction):
            if sets:
                value = self.stack.pop()
                slots[self, name] = value.settle() if isinstance(value, Array) else value
            elif op == "LOAD_FAST_AND_CLEAR":
                self.stack.append(slots.pop((self, name), UNBOUND))
            elif op == "DELETE_FAST":
                control.bound(slots.pop((self, name), UNBOUND))
            else:
                slots[self, name] = control.bound(slots.get((self, name), UNBOUND))
                self.stack.append(slots[self, name])

    def make_cell(self, instruction: Instruction) -> None:
        key = self, instruction.argval
        self.flow.state.slots[key] = Cell(self.flow.state.get(key))

    def load_deref(self, instruction: Instruction) -> None:
        cell = self.flow.state.slots[self, instruction.argval]
        self.stack.append(
            control.bound(cell.contents) if isinstance(cell, Cell) else known.read(lambda: cell.cell_contents)
        )

    def store_deref(self, instruction: Instruction) -> None:
        cell, value = self.flow.state.slots[self, instruction.argval], self.stack.pop()
        if not isinstance(cell, Cell):
            raise HasEffect("it assigns to a variable outside itself")
        cell.contents = value.settle() if isinstance(value, Array) else value

    def store_global(self, instruction: Instruction) -> None:
        calls = [frame for frame in self.flow.frames if isinstance(frame, Instructions)]
        if any(call.function.code in self.flow.cached for call in calls):
            raise HasEffect("it assigns to a global inside a cached function")
        value = self.stack.pop()
        assigned.cell_to_set(self.function.globals, instruction.argval).contents = (
            value.settle() if isinstance(value, Array) else value
        )

    def load_global(self, instruction: Instruction) -> None:
        name, names = instruction.argval, self.function.globals
        value = names.get(name, getattr(builtins, name, UNBOUND))
        if assigned.is_assigned(names, name):
            value = assigned.value_of(names, name)
        elif type(value) in (int, float, bool, str) and not self.is_in_model and self.is_users:
            value = known.call(operator.getitem, (names, name), {}, unseen=True)  # an installed package's setting
        self.stack.append(control.bound(value))
        self.pad(instruction, 1)
        if self.stack[-1] is NULL and sys.version_info < (3, 13):
            self.stack[-2:] = NULL, self.stack[-2]

    def import_name(self, instruction: Instruction) -> None:
        level, names = self.pop(2)
        self.stack.append(known.read(lambda: Import(instruction.argval, names, level).made_in(self.function.globals)))

    def import_from(self, instruction: Instruction) -> None:
        self.stack.append(self.flow.call(getattr, self.stack[-1], instruction.argval))

    # Operators

    def binary_op(self, instruction: Instruction) -> None:
        self.apply(_OPERATORS[instruction.argrepr], 2)

    def compare_op(self, instruction: Instruction) -> None:
        self.apply(_OPERATORS[instruction.argval], 2)
        if instruction.argrepr.startswith("bool("):
            self.to_bool(instruction)

    def is_op(self, instruction: Instruction) -> None:
        self.apply(operator.is_, 2)
        if instruction.arg:
            self.unary_not(instruction)

    def contains_op(self, instruction: Instruction) -> None:
        self.stack[-2:] = self.stack[-1], self.stack[-2]
        self.apply(operator.contains, 2)
        if instruction.arg:
            self.unary_not(instruction)

    def to_bool(self, _: Instruction) -> None:
        self.apply(bool, 1)

    def unary_not(self, _: Instruction) -> None:
        self.apply(operator.not_, 1)

    def unary_negative(self, _: Instruction) -> None:
        self.apply(operator.neg, 1)

    def unary_positive(self, _: Instruction) -> None:
        self.apply(operator.pos, 1)

    def unary_invert(self, _: Instruction) -> None:
        self.apply(operator.invert, 1)

    def list_to_tuple(self, _: Instruction) -> None:
        self.apply(tuple, 1)

    def call_intrinsic_1(self, instruction: Instruction) -> None:
        self.execute(instruction._replace(opname=instruction.argrepr.removeprefix("INTRINSIC_")))

    # Items and attributes

    def binary_subscr(self, _: Instruction) -> None:
        self.apply(operator.getitem, 2)

    def store_subscr(self, _: Instruction) -> None:
        value, target, key = self.pop(3)
        self.flow.call(operator.setitem, target, key, value)

    def delete_subscr(self, _: Instruction) -> None:
        self.flow.call(operator.delitem, *self.pop(2))

    def build_slice(self, instruction: Instruction) -> None:
        self.stack.append(slice(*self.pop(instruction.argval)))

    def binary_slice(self, instruction: Instruction) -> None:
        self.stack.append(slice(*self.pop(2)))
        self.binary_subscr(instruction)

    def store_slice(self, instruction: Instruction) -> None:
        self.stack.append(slice(*self.pop(2)))
        self.store_subscr(instruction)

    def load_attr(self, instruction: Instruction) -> None:
        self.apply(getattr, 1, instruction.argval)
        self.pad(instruction, 0)

    load_method = load_attr

    def store_attr(self, instruction: Instruction) -> None:
        value, target = self.pop(2)
        self.flow.call(setattr, target, instruction.argval, value)

    # Containers

    def build_tuple(self, instruction: Instruction) -> None:
        self.stack.append(tuple(self.pop(instruction.argval)))

    def build_list(self, instruction: Instruction) -> None:
        self.stack.append(sequences.new_list(tuple(self.pop(instruction.argval))))

    def build_set(self, instruction: Instruction) -> None:
        self.build_tuple(instruction)
        self.apply(set, 1)

    def set_add(self, instruction: Instruction) -> None:
        self._add_to("add", 1, instruction)

    def set_update(self, _: Instruction) -> None:
        """It fills the set of a display whose items are constants."""
        made, items = self.pop(2)
        if id(made) in self.flow.made and known.is_plain(items):
            made = self.flow.call(set.union, made, items)
        else:
            self.flow.call(self.flow.call(getattr, made, "update"), items)
        self.stack.append(made)

    def build_map(self, instruction: Instruction) -> None:
        items = self.pop(2 * instruction.argval)
        self.stack.append(mappings.new_dict(list(zip(items[::2], items[1::2], strict=True))))

    def build_const_key_map(self, instruction: Instruction) -> None:
        *values, keys = self.pop(instruction.argval + 1)
        self.stack.append(mappings.new_dict(list(zip(keys, values, strict=True))))

    def _add_to(self, method: str, count: int, instruction: Instruction) -> None:
        args = self.pop(count)
        self.flow.call(self.flow.call(getattr, self.stack[-instruction.argval], method), *args)

    def list_append(self, instruction: Instruction) -> None:
        self._add_to("append", 1, instruction)

    def list_extend(self, instruction: Instruction) -> None:
        self._add_to("extend", 1, instruction)

    def map_add(self, instruction: Instruction) -> None:
        key, value = self.pop(2)
        self.flow.call(operator.setitem, self.stack[-instruction.argval], key, value)

    def dict_update(self, instruction: Instruction) -> None:
        self._add_to("update", 1, instruction)

    dict_merge = dict_update

    def unpack_sequence(self, instruction: Instruction) -> None:
        self.stack += sequences.unpacked(self.stack.pop(), instruction.argval)[::-1]

    def unpack_ex(self, instruction: Instruction) -> None:
        after, before = divmod(instruction.argval, 256)
        items = self.flow.call(tuple, self.stack.pop())
        self.flow.doubt(len(items) < before + after)
        self.stack += [
            *items[:before],
            sequences.new_list(items[before : len(items) - after]),
            *items[len(items) - after :],
        ][::-1]

    def get_iter(self, instruction: Instruction) -> None:
        self.pad(instruction, 0)  # a loop is given the thing itself

    def yield_value(self, _: Instruction) -> None:
        assert self.on_yield is not None
        self.on_yield(self.stack.pop())
        self.stack.append(None)

    # Strings

    def format_value(self, instruction: Instruction) -> None:
        bits = instruction.arg or 0
        spec = self.pop(bits >> 2 & 1)
        if bits & 3:
            self.apply((str, repr, ascii)[(bits & 3) - 1], 1)
        self.apply(format, 1, *spec)

    format_simple = format_value

    def format_with_spec(self, _: Instruction) -> None:
        self.apply(format, 2)

    def convert_value(self, instruction: Instruction) -> None:
        self.apply(instruction.argval, 1)

    def build_string(self, instruction: Instruction) -> None:
        self.stack.append(self.flow.call(str.join, "", tuple(self.pop(instruction.argval))))

    # Functions

    def make_function(self, instruction: Instruction) -> None:
        function = Closure(self.stack.pop(), self.function.globals)
        for bit in (8, 4, 2, 1) if instruction.arg else ():
            if instruction.arg & bit:  # type: ignore[operator]
                function = self._with_part(function, bit, self.stack.pop())
        self.stack.append(function)

    def set_function_attribute(self, instruction: Instruction) -> None:
        part, function = self.pop(2)
        self.stack.append(self._with_part(function, instruction.arg, part))

    @staticmethod
    def _with_part(function: Closure, bit: Any, part: Any) -> Closure:
        name = _FUNCTION_PARTS[bit]
        return replace(function, **{name: part.contents if isinstance(part, Dict) else part}) if name else function

    def kw_names(self, instruction: Instruction) -> None:
        self._keywords = self.function.code.co_consts[instruction.arg]  # type: ignore[index]

    def call_kw(self, instruction: Instruction) -> None:
        self._keywords = self.stack.pop()
        self.call(instruction)

    def call(self, instruction: Instruction) -> None:
        names, self._keywords = self._keywords, ()
        options = dict(zip(names, self.pop(len(names)), strict=True))
        callee = [x for x in self.pop(instruction.argval - len(names) + 2) if x is not NULL]
        self.stack.append(self.flow.call(*callee, **options))

    def call_function_ex(self, instruction: Instruction) -> None:
        taken = self.pop(1 - dis.stack_effect(instruction.opcode, instruction.arg))
        function, args, *options = [x for x in taken if x is not NULL]
        given = sequences.mapping(options[0]) if options else {}
        self.stack.append(self.flow.call(function, *self.flow.call(tuple, args), **given))

    # Handlers of exceptions

    def push_exc_info(self, _: Instruction) -> None:
        self.stack.insert(-1, None)

    def check_exc_match(self, _: Instruction) -> None:
        classes = self.stack.pop()
        self.stack.append(control.distribute(lambda raised: issubclass(raised.error, classes), self.stack[-1]))

    pop_except = pop_top

    # `with np.errstate(...)`, which changes nothing in compiled code

    def load_special(self, _: Instruction) -> None:
        if not isinstance(self.stack.pop(), np.errstate):
            raise Declined("it has a `with`")
        self.stack += [Partial(_nothing, ()), NULL]

    def before_with(self, instruction: Instruction) -> None:
        self.load_special(instruction)
        self.stack[-1] = None
