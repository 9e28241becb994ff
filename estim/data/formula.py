"""Parse fixest's formulas: `trade ~ rta + i(year, border) | exporter^year + exporter^importer[year]`."""

import ast
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from estim.data.expression import (
    column_name,
    columns_in,
    constants,
    in_python,
    outside_quotes,
    require_short,
    spell,
    syntax_tree,
)
from estim.errors import InputError

MAX_TERMS = 2_000
MAX_EFFECTS = 100  # each varying slope counts as one
_MAX_STEPS = 50 * MAX_TERMS  # products that are formed on the way, repeats included


@dataclass(frozen=True)
class Variable:
    """One side of an interaction. `coding` is "auto" (by the column's type), "C" or "i" (both categories)."""

    expression: str
    coding: str = "auto"
    reference: tuple[str, ...] = ()


Product = tuple[Variable, ...]  # the empty product is the intercept


@dataclass(frozen=True)
class Effect:
    """A fixed effect for each combination of `keys`, with a slope of its own on each of `slopes`."""

    keys: tuple[str, ...]
    slopes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "^".join(self.keys) + (f"[{', '.join(self.slopes)}]" if self.slopes else "")


@dataclass(frozen=True)
class Formula:
    """`outcome ~ products | effects`. The outcome is None in a formula with no `~`."""

    outcome: str | None
    products: tuple[Product, ...]
    intercept: bool
    effects: tuple[Effect, ...]

    @property
    def columns(self) -> list[str]:
        """Every column that the formula uses."""
        expressions = [self.outcome or "0", *(variable.expression for term in self.products for variable in term)]
        expressions += [slope for effect in self.effects for slope in effect.slopes]
        names = [name for text in expressions for name in columns_in(text)]
        return list(dict.fromkeys(names + [key for effect in self.effects for key in effect.keys]))


def parse(text: str) -> Formula:
    """Parse and check a formula. Nothing in it is run."""
    if not isinstance(text, str):
        raise InputError(f"A formula is text, such as 'trade ~ rta | exporter + importer', not {type(text).__name__}.")
    require_short(text)
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    *outcomes, right = split(text, "~")
    regressors, *effects = split(right, "|")
    if len(outcomes) > 1 or len(effects) > 1:
        raise InputError(f"A formula reads 'outcome ~ regressors | effects', with no instruments: {text[:200]!r}.")
    outcome = spell(syntax_tree(outcomes[0])) if outcomes and outcomes[0] else None
    products = _products(regressors)
    absorbed = [parse_effect(part) for group in effects if group not in ("0", "1") for part in split(group, "+")]
    if sum(1 + len(effect.slopes) for effect in absorbed) > MAX_EFFECTS:
        raise InputError(f"The formula has more than {MAX_EFFECTS} sets of fixed effects, which is the limit.")
    formula = Formula(outcome, tuple(term for term in products if term), () in products, tuple(dict.fromkeys(absorbed)))
    if not formula.columns and outcome:
        raise InputError(f"The formula {text[:200]!r} uses no column.")
    return formula


def parse_effect(text: str) -> Effect:
    """`exporter^year`, or `exporter^importer[year]` for a trend by pair. Clusters are written the same way."""
    require_short(text)
    match = re.fullmatch(r"((?:`[^`]*`|[^\[\]`])+)(?:\[([^\[\]]+)\])?", text.strip())
    keys = split(outside_quotes(match[1], ":", "^"), "^") if match else [""]
    if not match or not all(re.fullmatch(r"`[^`]+`|[\w. ]+", key) for key in keys):
        raise InputError(f"Cannot read {text[:200]!r}. Write a column, or columns joined by ^, as in exporter^year.")
    slopes = [spell(syntax_tree(slope)) for slope in split(match[2], ",")] if match[2] else []
    return Effect(tuple(dict.fromkeys(key.strip("`") for key in keys)), tuple(dict.fromkeys(slopes)))


def split(text: str, separator: str) -> list[str]:
    """Split where `separator` stands outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "`'\"":
            quote = character
        elif character == separator and depth == 0:
            parts.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        parts[-1] += character
    return [part.strip() for part in parts]


def _products(text: str) -> list[Product]:
    from formulaic.parser import DefaultFormulaParser

    code = "1 + " + in_python(text)  # formulaic rewrites what stands inside a call by Python's rules
    try:
        tree = DefaultFormulaParser(include_intercept=False).get_ast(code)
    except Exception as error:  # its tokenizer lets Python's own errors through
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(
            f"Cannot read the regressors {text[:200]!r}: {reason[:200]} Arithmetic and comparisons go inside I()."
        ) from None
    if not text or tree is None:
        raise InputError("The formula has nothing after the ~. Write 1 for a model without regressors.")
    try:
        return _expand(tree, itertools.count())
    except RecursionError:
        raise InputError("The formula is nested too deeply.") from None


def _expand(node: Any, steps: Iterator[int]) -> list[Product]:
    """Wilkinson's algebra on formulaic's tree. Done here because formulaic's own expansion has no size limit."""
    summands = []
    while hasattr(node, "operator") and node.operator.symbol in "+-" and len(node.args) == 2:
        summands.append((node.operator.symbol, node.args[1]))  # a loop, since a long sum is a deep tree
        node = node.args[0]
    terms = {frozenset(term): term for term in _expand_product(node, steps)}
    for sign, operand in reversed(summands):
        for term in _expand(operand, steps):
            if sign == "+":
                terms.setdefault(frozenset(term), term)
            else:
                terms.pop(frozenset(term), None)
        _limit(len(terms))
    return list(terms.values())


def _expand_product(node: Any, steps: Iterator[int]) -> list[Product]:
    if not hasattr(node, "operator"):
        return _leaf(node.token, node.kind.value)
    symbol = node.operator.symbol
    if symbol == "**" and len(node.args) == 2:
        return _power(_expand(node.args[0], steps), str(node.args[1]), steps)
    if symbol not in (":", "*", "/") or len(node.args) != 2:
        raise InputError(f"The operator {symbol!r} is not allowed there in a formula. Arithmetic goes inside I().")
    left, right = (_expand(side, steps) for side in node.args)
    if symbol == "/":
        return left + _cross([tuple(dict.fromkeys(variable for term in left for variable in term))], right, steps)
    return (left + right if symbol == "*" else []) + _cross(left, right, steps)


def _cross(left: list[Product], right: list[Product], steps: Iterator[int]) -> list[Product]:
    _limit(len(left) * len(right))
    products = []
    for first, second in itertools.product(left, right):
        if next(steps) > _MAX_STEPS:
            raise InputError("The formula repeats its terms too often to be expanded. Write each once.")
        products.append(tuple(dict.fromkeys(first + second)))
    return products


def _power(terms: list[Product], exponent: str, steps: Iterator[int]) -> list[Product]:
    """As in fixest, x^2 is the square of x, and (a + b)^2 is a + b + a:b."""
    if len(terms) == 1 and len(terms[0]) == 1 and terms[0][0].coding == "auto":
        if not re.fullmatch(r"\d+(\.\d+)?", exponent):
            raise InputError(
                f"Among the regressors ^ is a power, and {exponent[:50]!r} is no number. Interact with a:b."
            )
        return [(Variable(spell(syntax_tree(f"({terms[0][0].expression})^{exponent}"))),)]
    if not re.fullmatch(r"[1-9]", exponent):
        raise InputError(f"A sum of terms can only be raised to a whole number from 1 to 9, not {exponent[:50]!r}.")
    result = terms
    for _ in range(int(exponent) - 1):
        result = list({frozenset(term): term for term in reversed(result + _cross(result, terms, steps))}.values())[
            ::-1
        ]
    return sorted(result, key=len)


def _leaf(text: str, kind: str) -> list[Product]:
    if kind == "value":
        if text != "1":
            raise InputError(f"{text[:50]} is not a regressor. Arithmetic goes inside I(), as in I(2 * x).")
        return [()]
    tree = syntax_tree(text if kind == "python" or re.fullmatch(r"[^\W\d][\w.]*", text) else f"`{text}`")
    function = column_name(tree.func) if isinstance(tree, ast.Call) else None
    if not isinstance(tree, ast.Call) or function not in ("i", "C", "factor"):
        return [(Variable(spell(tree)),)]
    most = 2 if function == "i" else 1
    if not 1 <= len(tree.args) <= most or any(keyword.arg != "ref" for keyword in tree.keywords):
        raise InputError(
            f"Cannot read {text[:200]!r}. Write C(group), i(group) or i(group, x), each with ref= if needed."
        )
    reference = tuple(level for keyword in tree.keywords for level in constants(keyword.value))
    group = Variable(spell(tree.args[0]), "i" if function == "i" else "C", reference)
    return [(group, *(Variable(spell(argument)) for argument in tree.args[1:]))]


def _limit(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(f"The formula expands to more than {MAX_TERMS:,} terms, which is the limit.")
