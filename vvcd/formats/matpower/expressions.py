"""The arithmetic that case files use: numbers, matrices, indexing and a few functions."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from vvcd.arrays import Floats, Ints
from vvcd.formats.refusals import RefusalError

_MAX_CELLS = 20_000_000
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\[[^\[\]]*\]|\S")
# In a matrix, `1 -2` is two cells but `1 - 2` is one.
_SPACED_OPERATOR = re.compile(r"(?:(?<=\S)\s+)?(\.?[*/^]|[-+](?=\s)|:)\s*")
_CELL = re.compile(r"(?:[^\s,()]|\((?:[^()]|\([^()]*\))*\))+|[()]")
_TEXTS = re.compile(r"'\d+'|\{[\s\d';,]*\}")
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class Scope:
    """The variables of a case file. Every number is a matrix, as in MATLAB."""

    def __init__(self, quoted: Sequence[str]) -> None:
        self._quoted = quoted
        self.numbers: dict[str, Floats] = {}
        self.texts: dict[str, tuple[str, ...]] = {}
        self.define(_CONSTANTS)

    def define(self, values: Mapping[str, float]) -> None:
        self.numbers |= {name: np.full((1, 1), float(value)) for name, value in values.items()}

    def assign(self, name: str, indices: str | None, expression: str) -> None:
        with _as_refusals():
            if indices is None and _TEXTS.fullmatch(expression):
                found = re.findall(r"'(\d+)'", expression)
                self.texts[name] = tuple(self._quoted[int(number)] for number in found)
                self.numbers.pop(name, None)
            elif indices is None:
                self.numbers[name] = self.evaluate(expression).copy()
            else:
                matrix, reader = self.variable(name), _Reader(self, indices)
                matrix[reader.indices(matrix)] = self.evaluate(expression)
                reader.expect("")
        if sum(matrix.size for matrix in self.numbers.values()) > _MAX_CELLS:
            raise RefusalError(f"the case holds more than {_MAX_CELLS:,} numbers")

    def evaluate(self, expression: str) -> Floats:
        reader = _Reader(self, expression)
        value = reader.range()
        reader.expect("")
        return value

    def variable(self, name: str) -> Floats:
        if name not in self.numbers:
            raise RefusalError(
                f"{name[:60]!r} is not a variable, nor a function that is understood"
            )
        return self.numbers[name]

    def matrix(self, content: str) -> Floats:
        rows = [self._row(text) for text in re.split(r"[;\n]", content) if text.strip()]
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                cause = f"row {number} has {len(row)} cells, and the first has {len(rows[0])}"
                raise RefusalError(cause, "correct the row")
        return np.array(rows, float) if rows else np.zeros((0, 0))

    def _row(self, text: str) -> list[float]:
        try:
            return [float(cell) for cell in text.replace(",", " ").split()]
        except ValueError:
            cells = [
                self.evaluate(cell) for cell in _CELL.findall(_SPACED_OPERATOR.sub(r"\1", text))
            ]
        if any(len(cell) != 1 for cell in cells):
            raise RefusalError("a matrix that is built from other matrices is not understood")
        return [value for cell in cells for value in cell[0].tolist()]


@contextmanager
def _as_refusals() -> Iterator[None]:
    try:
        with np.errstate(divide="ignore", over="ignore", invalid="raise"):
            yield
    except FloatingPointError:
        raise RefusalError("the result is not a real number") from None
    except RecursionError:
        raise RefusalError("the expression is nested too deeply") from None
    except (IndexError, OverflowError, ValueError):
        raise RefusalError("the sizes of the matrices don't agree") from None


class _Reader:
    """Evaluates one expression by recursive descent, a method for each level of precedence."""

    def __init__(self, scope: Scope, expression: str) -> None:
        self._scope = scope
        self._tokens = ["", *reversed(_TOKEN.findall(expression))]
        self._end: list[int] = []  # what `end` means in each index that is open

    def expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected()
        if token:
            self._tokens.pop()

    def range(self) -> Floats:
        value = self._sum()
        if not self._take(":"):
            return value
        first, last = value.item(), self._sum().item()
        _check_size(last - first)
        return np.arange(first, np.floor(last - first) + first + 0.5)[np.newaxis]

    def indices(self, matrix: Floats) -> tuple[Ints, ...]:
        self.expect("(")
        rows = self._index(matrix.shape[0])
        self.expect(",")
        columns = self._index(matrix.shape[1])
        self.expect(")")
        _check_size(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _index(self, size: int) -> Ints:
        if self._take(":"):
            return np.arange(size)
        self._end.append(size)
        numbers = self.range().ravel()
        self._end.pop()
        if not ((numbers >= 1) & (numbers <= size) & (numbers == numbers.round())).all():
            raise RefusalError(f"an index is not a whole number from 1 to {size}")
        return numbers.astype(int) - 1

    def _sum(self) -> Floats:
        value = self._product()
        while operator := self._take("+", "-"):
            value = _apply(operator, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = _apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if sign := self._take("+", "-"):
            return self._signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take("^", ".^"):
            value = _apply(operator, value, self._signed(self._atom))
        return value

    def _atom(self) -> Floats:
        token = self._tokens[-1]
        if token == "(":
            return self._in_parentheses()
        if token[:1].isalpha():
            return self._named(self._tokens.pop())
        if token.startswith("[") and token.endswith("]"):
            return self._scope.matrix(self._tokens.pop()[1:-1])
        if re.fullmatch(_NUMBER, token):
            return np.full((1, 1), float(self._tokens.pop()))
        raise self._unexpected()

    def _named(self, name: str) -> Floats:
        if name == "end" and self._end:
            return np.full((1, 1), float(self._end[-1]))
        if name in _FUNCTIONS and name not in self._scope.numbers:
            return _FUNCTIONS[name](self._in_parentheses())
        matrix = self._scope.variable(name)
        return matrix[self.indices(matrix)] if self._tokens[-1] == "(" else matrix

    def _in_parentheses(self) -> Floats:
        self.expect("(")
        value = self.range()
        self.expect(")")
        return value

    def _take(self, *choices: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in choices else ""

    def _unexpected(self) -> RefusalError:
        if not self._tokens[-1]:
            return RefusalError("the statement ends early, so the file may be truncated")
        return RefusalError(f"the expression is not understood at {self._tokens[-1][:20]!r}")


def _apply(operator: str, left: Floats, right: Floats) -> Floats:
    is_by_cell = {
        "*": left.size == 1 or right.size == 1,
        "/": right.size == 1,
        "^": left.size == right.size == 1,
    }
    if not is_by_cell.get(operator, True):
        raise RefusalError(f"{operator} between matrices is not understood")
    _check_size(np.prod(np.broadcast_shapes(left.shape, right.shape), dtype=float))
    return _OPERATIONS[operator[-1]](left, right)


def _check_size(cells: float) -> None:
    if not cells <= _MAX_CELLS:
        raise RefusalError(f"the result would hold more than {_MAX_CELLS:,} numbers")
