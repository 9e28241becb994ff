"""Read an expression with R's operators and precedence into a tree. Nothing is run, or handed to Python's parser.

The tree is made of the nodes of Python's `ast`, which can write it back as text.
"""

import ast
import math
import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from estim.errors import InputError

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 50

Constant = str | float | range  # a quoted label, a number, or whole numbers such as 2003:2005

_TOKEN = re.compile(
    r"""(?P<number>(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.]))
      | (?P<name>[\w.]+|`[^`]+`)
      | (?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<sign>%in%|%/%|%%|\*\*|[=!<>~]=|&&|\|\||\S)""",
    re.VERBOSE,
)
_QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
_ESCAPE = re.compile(r"""\\(?:([\\'"nrt])|x([0-9a-f]{2})|u([0-9a-f]{4}))""")

# How tightly each operator binds, as in R's ?Syntax. Python's `in` binds as a comparison, as it does there.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _PERCENT, _RANGE, _SIGN, _POWER = range(1, 11)
_OPERATORS: dict[str, tuple[int, type]] = {
    **dict.fromkeys(["|", "||", "or"], (_OR, ast.Or)),
    **dict.fromkeys(["&", "&&", "and"], (_AND, ast.And)),
    "==": (_COMPARISON, ast.Eq),
    "!=": (_COMPARISON, ast.NotEq),
    "<": (_COMPARISON, ast.Lt),
    "<=": (_COMPARISON, ast.LtE),
    ">": (_COMPARISON, ast.Gt),
    ">=": (_COMPARISON, ast.GtE),
    "in": (_COMPARISON, ast.In),
    "not": (_COMPARISON, ast.NotIn),
    "+": (_SUM, ast.Add),
    "-": (_SUM, ast.Sub),
    "*": (_PRODUCT, ast.Mult),
    "/": (_PRODUCT, ast.Div),
    "%in%": (_PERCENT, ast.In),
    "%%": (_PERCENT, ast.Mod),
    "%/%": (_PERCENT, ast.FloorDiv),
    ":": (_RANGE, ast.Slice),
    **dict.fromkeys(["^", "**"], (_POWER, ast.Pow)),
}
LOGICAL_SIGNS = {"!", "%in%", *(sign for sign, (binding, _) in _OPERATORS.items() if binding <= _COMPARISON)}
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_SPELLINGS = {" ** ": "^", " and ": " & ", " or ": " | ", " % ": " %% ", " // ": " %/% "}
_REMEDIES = {
    "=": "Compare with ==, as in I(year == 2006).",
    "~=": "Write != for 'is not equal to'.",
    "~": "Write ! for 'not', as in I(!rta). A formula has one ~, after its outcome.",
    "#": "A formula takes no # outside quotes and `backticks`. Stata's a#b is a:b, and a##b is a*b.",
    "%": "Write %% for a remainder, %/% for whole division, and %in% for 'is one of'.",
    "$": "Name the column alone, without its table.",
    "[": "Square brackets belong after the |, as in exporter^importer[year]. To choose rows, filter the table.",
    "if": "Write ifelse(test, yes, no).",
    **dict.fromkeys("'\"`", "A quote is not closed."),
    **dict.fromkeys("“”‘’", "Use straight quotes."),
    **dict.fromkeys("−–—", "Use the keyboard's hyphen as the minus sign."),
}


class _Named(float):
    """Inf or NA, which keeps R's name when it is written back."""

    def __repr__(self) -> str:
        return "NA" if math.isnan(self) else "Inf"


class Token(NamedTuple):
    """A "number", a "name", a quoted "text", a "sign" or the "end", and where it starts."""

    kind: str
    text: str
    start: int


class Reader:
    """Reads expressions from `text`, one token after another."""

    def __init__(self, text: str) -> None:
        require_short(text)
        self.text = text
        self.tokens = [Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(Token("end", "", len(text)))
        self.position = 0
        self._depth = 0

    @property
    def next(self) -> Token:
        """The token that is read next."""
        return self.tokens[self.position]

    def take(self, *texts: str) -> str:
        """Read the next token if it is one of `texts`, and return it; otherwise return nothing."""
        if self.next.text not in texts:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def close(self, bracket: str) -> None:
        """Read a closing bracket, which must come next."""
        if not self.take(bracket):
            raise self.error(f"A closing {bracket} is missing." if self.next.kind == "end" else "")

    def error(self, remedy: str = "") -> InputError:
        """The refusal of the next token, with the `remedy` or else the usual one for that token."""
        token = self.next
        if not remedy and token.text in _REMEDIES:
            remedy = _REMEDIES[token.text]
        elif not remedy and token.kind == "end":
            remedy = "Something is missing at its end."
        elif not remedy and token.kind != "sign":
            remedy = "An operator such as + is missing before it. A column name with spaces goes in `backticks`."
        remedy = remedy or "It is out of place there. A column name with such a sign goes in `backticks`."
        where = "" if token.kind == "end" else f" at {self.text[token.start :][:20]!r}"
        return InputError(f"Cannot read {self.text[:200]!r}{where}. {remedy}")

    def expression(self, loosest: int = _OR) -> ast.expr:
        """Read as far as the operators bind at least as tightly as `loosest`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise _too_deep()
        tree, previous = self._operand(), 0
        while self.next.text in _OPERATORS and _OPERATORS[self.next.text][0] >= loosest:
            binding, operator = _OPERATORS[self.next.text]
            if binding == previous == _COMPARISON:
                raise self.error("Join two comparisons with &, as in I(2000 < year & year < 2006).")
            self.position += 1
            if operator is ast.NotIn and not self.take("in"):
                raise self.error("Write `not in`, or ! before a test.")
            right = self.expression(_SIGN if binding == _POWER else binding + 1)
            if isinstance(tree, ast.BoolOp) and binding == previous:
                tree.values.append(right)
            else:
                tree = self._joined(tree, operator, right)
            previous = binding
        self._depth -= 1
        return tree

    def _operand(self) -> ast.expr:
        if self.take("!", "not"):
            return ast.UnaryOp(ast.Not(), self.expression(_NOT))
        if sign := self.take("-", "+"):
            return ast.UnaryOp(ast.USub() if sign == "-" else ast.UAdd(), self.expression(_SIGN))
        if self.take("["):
            return ast.List(self._items("]", self.expression))
        if not self.take("("):
            return self.word()
        tree = self.expression()
        if self.take(","):
            return ast.Tuple([tree, *self._items(")", self.expression)])
        self.close(")")
        return tree

    def word(self) -> ast.expr:
        """Read a number, a quoted label, a column or the call of a function."""
        kind, text, _ = self.next
        if kind in ("sign", "end"):
            raise self.error()
        if re.match(r"0x[0-9a-f]+$", text) or (kind == "number" and float(text.rstrip("L")) >= 1e300):
            raise self.error("A formula takes ordinary numbers and quoted labels only.")
        self.position += 1
        if kind == "number":
            digits = text.rstrip("L")
            return ast.Constant(float(digits) if re.search("[.eE]", digits) else int(digits.lstrip("0_") or 0))
        if kind == "text":
            return ast.Constant(_ESCAPE.sub(_unescaped, text[1:-1]))
        if text in _TRUTH:
            return ast.Constant(_TRUTH[text])
        if self.take("("):
            return self._call(text)
        return ast.Name(f"`{text}`" if text[0].isdigit() else text)

    def _call(self, function: str) -> ast.Call:
        call = ast.Call(ast.Name(function), [], [])

        def argument() -> ast.expr:
            name = self.next
            if name.kind == "name" and self.tokens[self.position + 1].text == "=":
                self.position += 2
                call.keywords.append(ast.keyword(name.text, self.expression()))
            else:
                call.args.append(self.expression())
            return call

        self._items(")", argument)
        if function in ("ifelse", "np.where"):
            call.args[1:] = map(_as_number, call.args[1:])
        return call

    def _items(self, bracket: str, read: Callable[[], ast.expr]) -> list[ast.expr]:
        items = []
        while not self.take(bracket):
            items.append(read())
            if not self.take(","):
                self.close(bracket)
                break
        return items

    def _joined(self, left: ast.expr, operator: type[Any], right: ast.expr) -> ast.expr:
        if operator is ast.Slice:
            if not all(isinstance(number_in(end), int) for end in (left, right)):
                raise self.error("Inside a function, : joins two whole numbers, as in 2003:2005. Multiply with *.")
            return ast.Slice(left, right)
        if issubclass(operator, ast.boolop):
            return ast.BoolOp(operator(), [left, right])
        if issubclass(operator, ast.cmpop):
            return ast.Compare(left, [operator()], [_as_number(right)])
        return ast.BinOp(left, operator(), right)


def _as_number(tree: ast.expr) -> ast.expr:
    """Inf and NA are numbers after a comparison and in the branches of ifelse. Elsewhere they may be columns."""
    if isinstance(tree, ast.UnaryOp):
        return ast.UnaryOp(tree.op, _as_number(tree.operand))
    if isinstance(tree, ast.Name) and tree.id in ("Inf", "np.inf", "NA", "np.nan"):
        return ast.Constant(_Named("inf" if "inf" in tree.id.lower() else "nan"))
    return tree


def _unescaped(match: re.Match[str]) -> str:
    if match[1]:
        return {"n": "\n", "r": "\r", "t": "\t"}.get(match[1], match[1])
    return chr(int(match[2] or match[3], 16))


def _too_deep() -> InputError:
    return InputError(f"An expression in the formula is nested more than {MAX_DEPTH} deep. Make it a column.")


def require_short(text: str) -> None:
    """Refuse a formula that is too long to parse safely."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")


def syntax_tree(text: str) -> ast.expr:
    """The tree of an expression. Whether its functions exist is not yet checked."""
    reader = Reader(text)
    tree = reader.expression()
    if reader.next.kind != "end":
        raise reader.error()
    return shallow(tree)


def shallow(tree: ast.expr) -> ast.expr:
    """The tree itself, unless it is too deep to be walked safely, as a very long sum is."""
    nodes: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        nodes = [child for node in nodes for child in ast.iter_child_nodes(node)]
    if nodes:
        raise _too_deep()
    return tree


def spell(tree: ast.expr) -> str:
    """The one spelling of an expression, so that `log(1+t)` and `log(1 + t)` are the same term."""
    parts = _QUOTED.split(ast.unparse(tree))
    for at in range(0, len(parts), 2):  # outside quotes
        for pythons, ours in _SPELLINGS.items():
            parts[at] = parts[at].replace(pythons, ours)
        parts[at] = re.sub(r"(?<![\w.])not (?!in )", "!", parts[at])
    return "".join(parts)


def split(text: str, separator: str) -> list[str]:
    """Split where `separator` stands outside brackets and quotes."""
    parts, start, depth, quote = [], 0, 0, ""
    for match in re.finditer(rf"""[`'"()[\]{{}}{re.escape(separator)}]""", text):
        character = match[0]
        if quote:
            quote = "" if character == quote else quote
        elif character in "`'\"":
            quote = character
        elif character == separator and depth == 0:
            parts.append(text[start : match.start()])
            start = match.end()
        else:
            depth += (character in "([{") - (character in ")]}")
    return [part.strip() for part in [*parts, text[start:]]]


def column_name(tree: ast.expr) -> str | None:
    """The column that an expression is, if it is nothing more."""
    return tree.id.strip("`") if isinstance(tree, ast.Name) else None


def function_name(tree: ast.expr) -> str | None:
    """The function that an expression calls, if it is a call; numpy's `np.log` is `log`."""
    return str(column_name(tree.func)).removeprefix("np.") if isinstance(tree, ast.Call) else None


def number_in(tree: ast.expr) -> float | None:
    """The number that an expression is, with its sign, if it is nothing more."""
    if isinstance(tree, ast.UnaryOp) and not isinstance(tree.op, ast.Not):
        number = number_in(tree.operand)
        return -number if number is not None and isinstance(tree.op, ast.USub) else number
    return tree.value if isinstance(tree, ast.Constant) and isinstance(tree.value, int | float) else None


def constants(tree: ast.expr) -> list[Constant]:
    """The values in `2006`, `"USA"`, `["CAN", "MEX"]`, `c(-1, -Inf)`, `1990:1994` or `seq(1990, 2006, 4)`."""
    if isinstance(tree, ast.List | ast.Tuple):
        return [value for item in tree.elts for value in constants(item)]
    if isinstance(tree, ast.Call) and function_name(tree) == "c" and not tree.keywords:
        return [value for item in tree.args for value in constants(item)]
    if isinstance(tree, ast.Slice) and tree.lower and tree.upper:
        return [_sequence(tree, [tree.lower, tree.upper])]
    if isinstance(tree, ast.Call) and function_name(tree) == "seq" and all(key.arg == "by" for key in tree.keywords):
        return [_sequence(tree, [*tree.args, *(keyword.value for keyword in tree.keywords)])]
    if isinstance(tree, ast.Constant) and isinstance(tree.value, str):
        return [tree.value.strip()]
    number = number_in(_as_number(tree))
    if number is None:
        raise InputError(f"Expected a number, a quoted label or a list of them in the formula, not {spell(tree)!r}.")
    if math.isnan(number):
        raise InputError("A missing value cannot be listed or compared. Test for it with is.na(column).")
    return [number]


def _is_whole(number: float) -> bool:
    return isinstance(number, int) and abs(number) < sys.maxsize


def _sequence(tree: ast.expr, arguments: list[ast.expr]) -> range:
    numbers = [int(each) for each in map(number_in, arguments) if each is not None and _is_whole(each)]
    if len(numbers) != len(arguments) or len(numbers) not in (2, 3) or 0 in numbers[2:]:
        raise InputError(
            f"Cannot read {spell(tree)[:200]!r}. Give whole numbers, as in 1990:1994 or seq(1990, 2006, 4)."
        )
    first, last, step = [*numbers, 1][:3]
    direction = 1 if last >= first else -1
    return range(first, last + direction, abs(step) * direction)
