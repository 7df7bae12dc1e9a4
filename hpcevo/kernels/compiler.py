"""Translate a kernel from a small part of Python into LLVM's code.

Each construct means what it means in Python, or raises a SyntaxError with its line.
docs/internals/compiler.md describes that part.
"""

import ast
import builtins
import inspect
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from llvmlite import ir

from hpcevo.kernels import operands
from hpcevo.kernels.operands import REAL, TRUTH, WHOLE, Memory, converted, is_constant, type_of

_RESULT = "#result"
_PURE = (abs, float, int, max, min)  # and those of `math`: they may be called while translating


@dataclass(frozen=True)
class Function:
    tree: ast.FunctionDef
    namespace: Mapping[str, Any]
    file: str

    @property
    def real_arguments(self) -> list[bool]:
        return [getattr(arg.annotation, "id", "") == "float" for arg in self.tree.args.args]

    def refusal(self, statement: ast.stmt, reason: object) -> SyntaxError:
        text = ast.unparse(statement).partition("\n")[0]
        return SyntaxError(f"In {self.tree.name}: {reason}", (self.file, statement.lineno, 0, text))


@cache
def parsed(function: Callable[..., Any]) -> Function:
    code = function.__code__
    if code.co_name == "<lambda>" or code.co_freevars:
        place = code.co_filename, code.co_firstlineno, 0, None
        raise SyntaxError(f"{code.co_name} must be a plain function of its module", place)
    module: Any = ast.parse(textwrap.dedent(inspect.getsource(code)))
    ast.increment_lineno(module, code.co_firstlineno - 1)
    return Function(module.body[0], function.__globals__, code.co_filename)


def translate(function: Function, constants: Mapping[str, int]) -> str:
    """A module with this one function. It returns a whole number, and so is each argument, unless
    it is annotated as a float."""
    kinds = [REAL if is_real else WHOLE for is_real in function.real_arguments]
    compiled = ir.Function(ir.Module(), ir.FunctionType(WHOLE, kinds), function.tree.name)
    compiled.attributes.add("nounwind")
    entry, body = compiled.append_basic_block(), compiled.append_basic_block()
    ir.IRBuilder(entry).branch(body)
    builder = ir.IRBuilder(body)
    result = _Call(builder, function, constants).result(compiled.args)
    try:
        builder.ret(converted(builder, 0 if result is None else result, WHOLE))
    except TypeError as error:
        raise function.refusal(function.tree.body[-1], error) from None
    return str(compiled.module)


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
        self._kind = operands.POINTER if self._memory else type_of(like)
        self._room = operands.on_stack(builder, self._kind)
        self.reads = 0

    def store(self, builder: Any, value: Any) -> None:
        value = value.pointer if self._memory else converted(builder, value, self._kind)
        builder.store(value, self._room)

    def load(self, builder: Any) -> Any:
        self.reads += 1
        value = builder.load(self._room, typ=self._kind)
        return replace(self._memory, pointer=value) if self._memory else value


class _Junction:
    """A place where paths meet, and the variables that each of them brings."""

    def __init__(self, builder: Any) -> None:
        self.block = builder.append_basic_block()
        self.arrivals: list[dict[str, Any]] = []


class _Call:
    """One function's body, written out at the builder's place."""

    def __init__(self, builder: Any, function: Function, constants: Mapping[str, int]) -> None:
        self.builder, self.function, self.tree = builder, function, function.tree
        self.constants = constants  # which outrank the namespace, also in what it calls
        self.variables: dict[str, Any] = {}
        self.slots: dict[Any, _Slot] = {}  # one for each type that a name has had
        self.loops: list[tuple[_Junction, _Junction]] = []  # where `continue` and `break` go
        self.exit: _Junction | None = None  # where an early `return` goes

    def result(self, arguments: Sequence[Any]) -> Any:
        tree, given = self.tree, self.tree.args
        if given.posonlyargs or given.vararg or given.kwonlyargs or given.kwarg or given.defaults:
            raise self.function.refusal(tree, "a kernel takes only plain arguments")
        if len(arguments) != len(given.args):
            raise TypeError(f"{tree.name} takes {len(given.args)} arguments")
        for arg, value in zip(given.args, arguments, strict=True):
            self.bind(arg.arg, value)
        self.run(tree.body)
        if self.exit:
            self.jump(self.exit)
            self.meet(self.exit)
            if _RESULT not in self.variables:
                raise self.function.refusal(tree, "every path must return a value of one type")
        return self.read(_RESULT) if _RESULT in self.variables else None

    def bind(self, name: str, value: Any) -> None:
        if _assignments(self.tree)[name] == 1:
            self.variables[name] = value
            return
        key = name, (value.item, value.stride) if isinstance(value, Memory) else type_of(value)
        if key not in self.slots:
            self.slots[key] = _Slot(self.builder, value)
        self.variables[name] = self.slots[key]
        self.slots[key].store(self.builder, value)

    def read(self, name: str) -> Any:
        if name in self.variables:
            value = self.variables[name]
            return value.load(self.builder) if isinstance(value, _Slot) else value
        if name in _assignments(self.tree):
            raise NameError(f"{name} must have a value of one type on every path to here")
        for scope in (self.constants, self.function.namespace, vars(builtins)):
            if name in scope:
                return scope[name]
        raise NameError(f"{name} is not defined")

    def jump(self, junction: _Junction) -> None:
        if not self.builder.block.is_terminated:
            junction.arrivals.append(dict(self.variables))
            self.builder.branch(junction.block)

    def meet(self, junction: _Junction) -> None:
        """Go on from there, with the variables on which all its paths agree."""
        self.builder.position_at_end(junction.block)
        if not junction.arrivals:
            self.builder.unreachable()
            return
        self.variables, *others = map(dict, junction.arrivals)
        for other in others:
            self.variables = {n: v for n, v in self.variables.items() if other.get(n) is v}

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            if self.builder.block.is_terminated:
                return
            try:
                self.execute(statement)
            except SyntaxError:
                raise
            except Exception as error:  # also Python's own, from working out a constant
                raise self.function.refusal(statement, error) from error

    def execute(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Assign(targets=targets, value=value):
                result = self.value(value)
                for target in targets:
                    self.assign(target, result)
            case ast.Expr(value=value):
                self.value(value)
            case ast.If():
                self.branch(statement)
            case ast.While(test=test, body=body, orelse=[]):
                self.loop(lambda: self.value(test), lambda: self.run(body))
            case ast.For(iter=ast.Call(func=function, args=args, keywords=[]), orelse=[]) if (
                self.value(function) is range
            ):
                self.count_through(statement, [self.value(arg) for arg in args])
            case ast.Continue() | ast.Break():
                onward, out = self.loops[-1]
                self.jump(out if isinstance(statement, ast.Break) else onward)
            case ast.Return(value=ast.expr() as value):
                self.bind(_RESULT, self.value(value))
                if statement is not self.tree.body[-1]:
                    self.exit = self.exit or _Junction(self.builder)
                    self.jump(self.exit)
            case _:
                raise TypeError("a kernel cannot hold this statement")

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(id=name):
                self.bind(name, value)
            case ast.Tuple(elts=parts) if isinstance(value, tuple) and len(value) == len(parts):
                for part, item in zip(parts, value, strict=True):
                    self.assign(part, item)
            case ast.Subscript(value=source, slice=index) if isinstance(
                memory := self.value(source), Memory
            ):
                memory.store(self.builder, self.value(index), value)
            case _:
                raise TypeError(f"a kernel cannot assign this to {ast.unparse(target)}")

    def branch(self, statement: ast.If) -> None:
        condition = operands.truth(self.builder, self.value(statement.test))
        if is_constant(condition):
            self.run(statement.body if condition else statement.orelse)
            return
        yes, no = self.builder.append_basic_block(), self.builder.append_basic_block()
        before, after = self.variables, _Junction(self.builder)
        self.builder.cbranch(condition, yes, no)
        for block, statements in ((yes, statement.body), (no, statement.orelse)):
            self.builder.position_at_end(block)
            self.variables = dict(before)
            self.run(statements)
            self.jump(after)
        self.meet(after)

    def loop(
        self,
        goes_on: Callable[[], Any],
        body: Callable[[], None],
        step: Callable[[], None] = lambda: None,
    ) -> None:
        builder, before = self.builder, dict(self.variables)
        reads = {name: slot.reads for name, slot in before.items() if isinstance(slot, _Slot)}
        head, inside = builder.append_basic_block(), builder.append_basic_block()
        onward, after = _Junction(builder), _Junction(builder)
        builder.branch(head)
        builder.position_at_end(head)
        condition = converted(builder, operands.truth(builder, goes_on()), TRUTH)
        builder.cbranch(condition, inside, after.block)
        builder.position_at_end(inside)
        self.loops.append((onward, after))
        body()
        self.loops.pop()
        self.jump(onward)
        self.meet(onward)
        if onward.arrivals:
            for name, count in reads.items():
                if self.variables.get(name) is not before[name] and before[name].reads > count:
                    raise TypeError(f"{name} changes its type in this loop")
            step()
            builder.branch(head)
        after.arrivals += [before, *onward.arrivals]
        self.meet(after)

    def count_through(self, statement: ast.For, limits: list[Any]) -> None:
        first, end, stride = {1: [0, *limits, 1], 2: [*limits, 1]}.get(len(limits), limits)
        if not isinstance(stride, int) or stride == 0:
            raise TypeError("the step of a range must be a constant whole number, and not 0")
        builder, counter = self.builder, _Slot(self.builder, 0)
        counter.store(builder, first)
        end, sign = converted(builder, end, WHOLE), "<" if stride > 0 else ">"

        def body() -> None:
            self.assign(statement.target, counter.load(builder))
            self.run(statement.body)

        def step() -> None:
            by = converted(builder, stride, WHOLE)
            counter.store(builder, builder.add(counter.load(builder), by, flags=["nsw"]))

        self.loop(lambda: builder.icmp_signed(sign, counter.load(builder), end), body, step)

    def value(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Name(id=name):
                return self.read(name)
            case ast.Constant(value=constant):
                return constant
            case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
                return operands.binary(builder, op, self.value(a), self.value(b))
            case ast.Call(func=function, args=args, keywords=[]):
                return self.call(self.value(function), tuple(map(self.value, args)), node)
            case ast.Subscript(value=source, slice=index):
                return operands.item(builder, self.value(source), self.value(index))
            case ast.UnaryOp(op=op, operand=operand):
                return operands.unary(builder, op, self.value(operand))
            case ast.Tuple(elts=parts):
                return tuple(map(self.value, parts))
            case ast.Attribute(value=source, attr=name) if is_constant(owner := self.value(source)):
                return getattr(owner, name)
            case ast.IfExp(test=test, body=yes, orelse=no) if is_constant(
                choice := self.value(test)
            ):
                return self.value(yes if choice else no)
        raise TypeError(f"a kernel cannot hold {ast.unparse(node)}")

    def call(self, function: Any, args: tuple[Any, ...], node: ast.expr) -> Any:
        if isinstance(function, operands.Primitive):
            return function.emit(self.builder, *args)
        if inspect.isfunction(function):
            try:
                return _Call(self.builder, parsed(function), self.constants).result(args)
            except SyntaxError as error:
                error.add_note(f"Called from {self.function.file}, line {node.lineno}")
                raise
        is_pure = function in _PURE or getattr(function, "__module__", "") == "math"
        if function is len or (is_pure and is_constant(args)):
            return function(*args)
        if function is float and len(args) == 1:
            return converted(self.builder, args[0], REAL)
        raise TypeError(f"a kernel cannot call {ast.unparse(node)}")
