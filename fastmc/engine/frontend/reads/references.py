"""What a function's bytecode names: its globals and variables, their attributes, and its imports."""

import builtins
import dis
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any, NamedTuple

Chain = tuple[str, ...]  # `a.b.c` gives a the chain ("b", "c"). What a chain ends at may be used in any way


class Import(NamedTuple):
    """The arguments of `__import__`."""

    module: str
    names: tuple[str, ...] | None
    level: int

    def made_in(self, namespace: Mapping[str, Any]) -> ModuleType:
        """What the statement gives in a function with those globals."""
        table = namespace.get("__builtins__", builtins)
        importer = table.get("__import__", __import__) if isinstance(table, dict) else table.__import__
        return importer(self.module, namespace, None, self.names, self.level)


class References(NamedTuple):
    globals: dict[str, list[Chain]]
    variables: dict[str, list[Chain]]  # arguments, locals and closure cells
    catches: bool  # whether it has a `try`
    operations: frozenset[str]  # the name of every attribute that it reads, and "@" if it uses that
    strings: frozenset[str]  # among its constants
    imports: tuple[Import, ...]


def _blocks(code: CodeType) -> Iterator[list[dis.Instruction]]:
    """The instructions of a function, and of each function inside it."""
    yield [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "NOP")]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _chain_from(steps: list[dis.Instruction], start: int) -> Chain:
    end = start
    while steps[end].opname in ("LOAD_ATTR", "LOAD_METHOD") and not steps[end].is_jump_target:
        end += 1
    return tuple(step.argval for step in steps[start:end])


@lru_cache(maxsize=4096)
def references(code: CodeType) -> References:
    """The names that `code` and the functions inside it use."""
    global_chains: dict[str, set[Chain]] = defaultdict(set)
    variable_chains: dict[str, set[Chain]] = defaultdict(set)
    handlers, operations, strings, imports = 0, set(), set(), []
    for steps in _blocks(code):
        for k, step in enumerate(steps):
            op, name = step.opname, step.argval
            if op in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL", "DELETE_GLOBAL"):
                global_chains[name].add(_chain_from(steps, k + 1))
            elif op in ("LOAD_DEREF", "LOAD_CLASSDEREF") or "LOAD_FAST" in op:
                variable_chains[name if isinstance(name, str) else name[-1]].add(_chain_from(steps, k + 1))
            elif op in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                operations.add(name)
            elif step.argrepr in ("@", "@="):
                operations.add("@")
            elif op == "IMPORT_NAME":
                names = steps[k - 1].argval
                imports.append(Import(name, names if isinstance(names, tuple) else None, steps[k - 2].argval))
            elif op == "LOAD_CONST" and isinstance(name, str):
                strings.add(name)
            handlers += (op == "PUSH_EXC_INFO") - (op == "WITH_EXCEPT_START")
    return References(
        {name: sorted(chains) for name, chains in global_chains.items()},
        {name: sorted(chains) for name, chains in variable_chains.items()},
        handlers > 0,
        frozenset(operations),
        frozenset(strings),
        tuple(imports),
    )


def assigned_globals(code: CodeType) -> set[str]:
    """Those that it, or a function inside it, assigns to."""
    own = {each.argval for each in dis.get_instructions(code) if each.opname == "STORE_GLOBAL"}
    return own.union(*[assigned_globals(inner) for inner in code.co_consts if isinstance(inner, CodeType)])
