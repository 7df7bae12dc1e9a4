"""Translate a kernel from a small part of Python into LLVM's code.

That part is assignments, arithmetic, `if`, `while`, `for` over a `range`, and calls. A call of a
Python function is written out in place. What is constant is worked out here, so an `if` on a
constant costs nothing.
"""

import ast
import inspect
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from hpcevo.kernels.operands import (
    POINTER,
    REAL,
    TRUTH,
    WHOLE,
    Memory,
    Primitive,
    binary,
    converted,
    is_constant,
    on_stack,
    table_in_memory,
    truth,
    type_of,
    unary,
)

_RESULT = "#result"


def translate(
    function: ast.FunctionDef, namespace: Mapping[str, Any], constants: Mapping[str, int]
) -> str:
    """A module with this one function. It returns a whole number, and so is each argument, unless
    it is annotated as a float."""
    kinds = [REAL if is_real else WHOLE for is_real in real_arguments(function)]
    compiled = ir.Function(ir.Module(), ir.FunctionType(WHOLE, kinds), function.name)
    compiled.attributes.add("nounwind")
    entry, body = compiled.append_basic_block(), compiled.append_basic_block()
    ir.IRBuilder(entry).branch(body)
    builder = ir.IRBuilder(body)
    result = _Call(builder, function, namespace, constants).result(compiled.args)
    builder.ret(converted(builder, 0 if result is None else result, WHOLE))
    return str(compiled.module)


def real_arguments(function: ast.FunctionDef) -> list[bool]:
    return [getattr(arg.annotation, "id", "") == "float" for arg in function.args.args]


@cache
def tree_of(function: Callable[..., Any]) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]


@cache
def _assignments(function: ast.FunctionDef) -> Counter[str]:
    counts = Counter(arg.arg for arg in function.args.args)
    for node in ast.walk(function):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            counts[node.id] += 1
        elif isinstance(node, ast.Return):
            counts[_RESULT] += 1
    return counts


class _Slot:
    """The place of a variable that is assigned more than once, while it keeps one type."""

    def __init__(self, builder: Any, like: Any) -> None:
        self._memory = like if isinstance(like, Memory) else None
        self._kind = POINTER if self._memory else type_of(like)
        self._room = on_stack(builder, self._kind)
        self.reads = 0

    def fits(self, value: Any) -> bool:
        if isinstance(value, Memory) and self._memory:
            return (value.item, value.stride) == (self._memory.item, self._memory.stride)
        return not isinstance(value, Memory) and type_of(value) == self._kind

    def store(self, builder: Any, value: Any) -> None:
        value = value.pointer if self._memory else converted(builder, value, self._kind)
        builder.store(value, self._room)

    def load(self, builder: Any) -> Any:
        self.reads += 1
        value = builder.load(self._room, typ=self._kind)
        return replace(self._memory, pointer=value) if self._memory else value


class _Call:
    """One function's body, written out at the builder's place."""

    def __init__(
        self,
        builder: Any,
        function: ast.FunctionDef,
        namespace: Mapping[str, Any],
        constants: Mapping[str, int],
    ) -> None:
        self.builder, self.function, self.namespace = builder, function, namespace
        self.constants = constants  # which outrank the namespace, also in what it calls
        self.variables: dict[str, Any] = {}
        self.slots: dict[str, list[_Slot]] = {}  # one for each type that a name has had
        self.loops: list[tuple[Any, Any]] = []  # where `continue` and `break` go
        self.exit: Any = None  # where an early `return` goes

    def result(self, arguments: Sequence[Any]) -> Any:
        for arg, value in zip(self.function.args.args, arguments, strict=True):
            self.bind(arg.arg, value)
        self.run(self.function.body)
        if self.exit is not None:
            self.jump(self.exit)
            self.builder.position_at_end(self.exit)
        return self.read(_RESULT) if _RESULT in self.variables else None

    def bind(self, name: str, value: Any) -> None:
        if _assignments(self.function)[name] == 1:
            self.variables[name] = value
            return
        slots = self.slots.setdefault(name, [])
        if not any(slot.fits(value) for slot in slots):
            slots.append(_Slot(self.builder, value))
        self.variables[name] = next(slot for slot in slots if slot.fits(value))
        self.variables[name].store(self.builder, value)

    def read(self, name: str) -> Any:
        if name not in self.variables:
            if name in _assignments(self.function):
                raise NameError(f"{name} has no value, or no one type, in {self.function.name}")
            return self.constants[name] if name in self.constants else self.namespace[name]
        value = self.variables[name]
        return value.load(self.builder) if isinstance(value, _Slot) else value

    def jump(self, block: Any) -> None:
        if not self.builder.block.is_terminated:
            self.builder.branch(block)

    def blocks(self, count: int) -> list[Any]:
        return [self.builder.append_basic_block() for _ in range(count)]

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            if self.builder.block.is_terminated:
                return
            match statement:
                case ast.Assign(targets=targets, value=value):
                    result = self.value(value)
                    for target in targets:
                        self.assign(target, result)
                case ast.Expr(value=value):
                    self.value(value)
                case ast.If():
                    self.branch(statement)
                case ast.While(test=test, body=body):
                    self.loop(lambda test=test: self.value(test), body)  # type: ignore[misc]
                case ast.For():
                    self.count_through(statement)
                case ast.Continue() | ast.Break():
                    onward, out = self.loops[-1]
                    self.jump(out if isinstance(statement, ast.Break) else onward)
                case ast.Return(value=ast.expr() as value):
                    self.bind(_RESULT, self.value(value))
                    if statement is not self.function.body[-1]:
                        self.exit = self.exit or self.builder.append_basic_block()
                        self.jump(self.exit)
                case _:
                    raise SyntaxError(f"A kernel cannot hold {ast.unparse(statement)}")

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(id=name):
                self.bind(name, value)
            case ast.Tuple(elts=parts):
                for part, item in zip(parts, value, strict=True):
                    self.assign(part, item)
            case ast.Subscript(value=memory, slice=index):
                self.value(memory).store(self.builder, self.value(index), value)

    def run_perhaps(self, statements: Sequence[ast.stmt], then: Any) -> None:
        """Run what may be skipped. A variable that changes its type there is lost after it."""
        before = dict(self.variables)
        self.run(statements)
        self.jump(then)
        for name, earlier in before.items():
            if self.variables.get(name) is not earlier:
                self.variables.pop(name, None)

    def branch(self, statement: ast.If) -> None:
        condition = truth(self.builder, self.value(statement.test))
        if is_constant(condition):
            self.run(statement.body if condition else statement.orelse)
            return
        yes, no, after = self.blocks(3)
        self.builder.cbranch(condition, yes, no)
        for block, statements in ((yes, statement.body), (no, statement.orelse)):
            self.builder.position_at_end(block)
            self.run_perhaps(statements, after)
        self.builder.position_at_end(after)

    def loop(
        self,
        goes_on: Callable[[], Any],
        body: Sequence[ast.stmt],
        step: Callable[[], None] = lambda: None,
    ) -> None:
        slots = {n: (s, s.reads) for n, s in self.variables.items() if isinstance(s, _Slot)}
        head, inside, onward, after = self.blocks(4)
        self.jump(head)
        self.builder.position_at_end(head)
        condition = converted(self.builder, truth(self.builder, goes_on()), TRUTH)
        self.builder.cbranch(condition, inside, after)
        self.builder.position_at_end(inside)
        self.loops.append((onward, after))
        self.run_perhaps(body, onward)
        self.loops.pop()
        for name, (slot, reads) in slots.items():
            if name not in self.variables and slot.reads > reads:
                raise TypeError(f"{name} changes its type in a loop of {self.function.name}")
        self.builder.position_at_end(onward)
        step()
        self.jump(head)
        self.builder.position_at_end(after)

    def count_through(self, statement: Any) -> None:
        limits = [self.value(arg) for arg in statement.iter.args]
        first, end, stride = {1: [0, *limits, 1], 2: [*limits, 1], 3: limits}[len(limits)]
        builder, counter = self.builder, _Slot(self.builder, 0)
        counter.store(builder, first)

        def goes_on() -> Any:
            self.assign(statement.target, index := counter.load(builder))
            return binary(builder, ast.Lt() if stride > 0 else ast.Gt(), index, end)

        def step() -> None:
            counter.store(builder, builder.add(counter.load(builder), WHOLE(stride), flags=["nsw"]))

        self.loop(goes_on, statement.body, step)

    def value(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Name(id=name):
                return self.read(name)
            case ast.Constant(value=constant):
                return constant
            case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
                return binary(builder, op, self.value(a), self.value(b))
            case ast.Call(func=function, args=args):
                return self.call(function, [self.value(arg) for arg in args])
            case ast.Subscript(value=source, slice=index):
                return self.item(self.value(source), self.value(index))
            case ast.UnaryOp(op=op, operand=operand):
                return unary(builder, op, self.value(operand))
            case ast.Tuple(elts=parts):
                return tuple(map(self.value, parts))
            case ast.Attribute(value=owner, attr=name):
                return getattr(self.value(owner), name)
            case ast.IfExp(test=test, body=yes, orelse=no) if is_constant(
                choice := self.value(test)
            ):
                return self.value(yes if choice else no)
        raise SyntaxError(f"A kernel cannot hold {ast.unparse(node)}")

    def item(self, source: Any, index: Any) -> Any:
        if isinstance(source, Memory):
            return source.load(self.builder, index)
        indices = index if isinstance(index, tuple) else (index,)
        if all(map(is_constant, indices)):
            return np.asarray(source)[index].item()
        if len(indices) == 2:
            row = binary(self.builder, ast.Mult(), indices[0], source.shape[1])
            index = binary(self.builder, ast.Add(), row, indices[1])
        return table_in_memory(self.builder, source).load(self.builder, index)

    def call(self, callee: ast.expr, args: list[Any]) -> Any:
        match callee:
            case ast.Name(id="len"):
                return len(args[0])
            case ast.Name(id="float"):
                return converted(self.builder, args[0], REAL)
            case ast.Name(id="int"):
                return self.builder.fptosi(args[0], WHOLE)
        function = self.value(callee)
        if isinstance(function, Primitive):
            return function.emit(self.builder, *args)
        if all(map(is_constant, args)) and not inspect.isfunction(function):
            return function(*args)
        return _Call(self.builder, tree_of(function), function.__globals__, self.constants).result(
            args
        )
