"""The columns that a gravity equation uses, checked, and the rows that lack one of them."""

import ast
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints, Mask
from estim.data.design import Term, evaluate_terms, expand, incomplete
from estim.data.expression import columns_in, evaluate, require_known_labels, shifts_in
from estim.data.formula import Formula, parse_equation
from estim.data.labels import Labels, case_twins
from estim.data.matching import number_twins
from estim.data.panel import PanelTable
from estim.data.source import TableLike
from estim.data.syntax import function_name, spell, syntax_tree
from estim.data.table import Table
from estim.errors import InputError, listing, warn
from estim.estimators.covariance import cluster_keys
from estim.estimators.gravity import short_labels
from estim.estimators.gravity.options import ROLES, GravityOptions
from estim.estimators.gravity.repeated_rows import repeated_rows_note
from estim.fixed_effects import threads
from estim.memory import require_memory

LOGARITHM = r"\b(log|log10|log1p|asinh)\("
BYTES_PER_ROW, BYTES_PER_CELL, BYTES_PER_VALUE = 40, 50, 16  # at a fit's peak; a value is one regressor in one cell
MANY_DUMMIES, MOST_DUMMY_WORK = 1_000, 1e11  # the work is rows × dummies²

Rows = Ints | slice


class GravityTable(PanelTable):
    """A table whose exporter, importer and year answer to these names as well as their own."""

    def __init__(
        self,
        source: TableLike,
        columns: Mapping[str, str] | None,
        wanted: Iterable[str],
        panel: Sequence[str] | None = None,
    ) -> None:
        self.aliases, self.panel_keys = dict(columns or {}), panel
        super().__init__(source, "data", wanted=[*wanted, *self.aliases.values(), *(panel or ())])

    def labels(self, name: str, *, blank: bool = False) -> Labels:
        return super().labels(self.aliases.get(name, name), blank=blank)

    @staticmethod
    def encode(column: pd.Series) -> Labels:
        return short_labels.encode(column)

    def column(self, name: str) -> pd.Series:
        try:
            return super().column(name)
        except InputError as error:
            if name in self:
                raise
            if spelling := _from_stata(name, self):
                raise InputError(f"Unknown column {name!r} in data. For Stata's {name}, write {spelling}.") from None
            hint = f" If it has another name, give columns={{{name!r}: ...}}." if name in ROLES else ""
            raise InputError(f"{error}{hint}") from None

    def _position(self, name: str) -> int:
        position = super()._position(self.aliases.get(name, name))
        return position if position >= 0 else super()._position(name)


def _from_stata(name: str, table: Table) -> str | None:
    """Our spelling of a column under one of Stata's prefixes, as in i.year or L4.rta."""
    match = re.fullmatch(r"(i|ib|b|c|l|f|d)(\d*)\.(\w+)", name, re.IGNORECASE)
    if not match or match[3] not in table:
        return None
    prefix, number, column = match[1].lower(), match[2], match[3]
    if prefix in ("i", "ib", "b"):
        return f"i({column}, {'keep' if prefix == 'i' else 'ref'}={number})" if number else f"i({column})"
    return column if prefix == "c" else f"{prefix}({column}, {number or 1})"


@dataclass(frozen=True)
class Variables:
    """Columns on all rows of `table`. `unusable` marks, by reason, the rows that cannot enter."""

    table: GravityTable
    formula: Formula
    y: Floats
    weights: Floats | None
    offset: Floats | None
    slope_variables: dict[str, Floats]  # of the varying slopes
    keys: dict[str, Labels]
    unusable: dict[str, Mask]
    notes: tuple[str, ...]

    @classmethod
    def read(cls, data: TableLike, options: GravityOptions, also: Sequence[str] = ()) -> Self:
        """Read and check the columns that `options` name, and the expressions that a row must `also` have.

        For `log_ols`, y is the log of the outcome.
        """
        formula = parse_equation(options.formula)
        outcome = str(formula.outcome)
        if not (formula.products or formula.intercept or formula.effects):
            raise InputError("The formula has no regressor, no intercept and no fixed effect.")
        given = {"weights": options.weights, "offset": options.offset}
        extras = {name: expression(name, text) for name, text in given.items() if text is not None}
        extras |= {f"also {text}": text for text in also}
        key_names = _key_names(formula, options)
        wanted = [*formula.columns, *key_names, *(name for text in extras.values() for name in columns_in(text))]
        table = GravityTable(data, options.columns, wanted, options.panel)
        for name in [*wanted, *table.aliases.values()]:
            table.column(name)
        require_room(len(table), len(formula.products), cells=0)

        expressions = [*formula.expressions, *extras.values()]
        for text in expressions:
            require_known_labels(text, table)

        y, zero = _outcome(outcome, table, logs=options.estimator == "log_ols")
        values = {name: evaluate(text, table) for name, text in extras.items()}
        variables = {text: evaluate(text, table) for effect in formula.effects for text in effect.slopes}
        tasks: list[Callable[[], Any]] = [partial(table.labels, name, blank=True) for name in key_names]
        tasks.append(partial(incomplete, formula, table))
        *encoded, lacks_regressor = threads.run_all(tasks, len(table), options.n_jobs)
        keys = dict(zip(key_names, encoded, strict=True))
        blank = {outcome: np.isnan(y), "a regressor": lacks_regressor}
        blank |= {extras.get(name, name): ~np.isfinite(column) for name, column in (values | variables).items()}
        blank |= {name: column.missing for name, column in keys.items()}
        unusable = _beyond_the_panel(expressions, table, blank.values())
        for rows in unusable.values():
            blank = {name: missing & ~rows for name, missing in blank.items()}
        blank = {name: rows for name, rows in blank.items() if rows.any()}
        if blank:
            unusable["missing"] = np.logical_or.reduce(list(blank.values()))
        if "weights" in values:
            negative = values["weights"] < 0
            table.refuse(negative, f"the weight {extras['weights']!r} is negative", "Correct or drop them.")
            unusable["zero weight"] = values["weights"] == 0
        if zero is not None:
            unusable["zero"] = zero
        notes = [_missing_note(blank, formula, table)] if blank else []
        notes += _spelling_notes(table, keys)
        pair = "exporter" in table and "importer" in table  # these say what a bootstrap should redraw
        keys |= {role: table.labels(role, blank=True) for role in (ROLES[:3] if pair else ["firm"]) if role in table}
        keys |= {theirs: keys[role] for role, theirs in table.aliases.items() if role in keys}
        return cls(
            table, formula, y, values.get("weights"), values.get("offset"), variables, keys, unusable, tuple(notes)
        )

    def usable(self) -> Rows:
        """The rows that can enter; a slice, which copies nothing, if all can."""
        if not self.unusable:
            return slice(None)
        lost = np.logical_or.reduce(list(self.unusable.values()))
        if lost.all():
            counts = listing(f"{rows.sum():,} {reason}" for reason, rows in self.unusable.items() if rows.any())
            raise InputError(f"No row of data can be used ({counts}). {' '.join(self.notes)}".strip())
        return np.flatnonzero(~lost) if lost.any() else slice(None)

    def repeated_rows(self, options: GravityOptions) -> list[str]:
        """A warning if the table has rows twice."""
        keys, outcome = _row_keys(self.formula, options, self.table), str(self.formula.outcome)
        note = repeated_rows_note(self.table, keys, self.y, columns_in(outcome))
        return [note] if note else []

    def terms(self, rows: Rows) -> list[Term]:
        """The formula's terms, with a dummy for each level that occurs on `rows`."""
        terms = expand(self.formula, self.table, rows)
        _refuse_dummies_to_absorb(terms, len(self.table) if isinstance(rows, slice) else len(rows))
        return terms

    def is_dummy(self, term: Term) -> bool:
        """Whether `dummies` gives the values of a term, all at once with others."""
        return False

    def dummies(self, terms: Sequence[Term], rows: Rows) -> Ints | None:
        """For each of `rows`, the position among `terms` of the one such dummy that is 1 there, or −1."""
        return None

    def regressor(self, term: Term, rows: Rows) -> Floats:
        """The values of a term on `rows`."""
        (text, level), *others = term.factors or [("1", None)]
        if level is None and not others:  # a plain column need not be copied
            return evaluate(text, self.table)[rows]
        return evaluate_terms([term], self.table, rows)[0]


def _refuse_dummies_to_absorb(terms: Sequence[Term], rows: int) -> None:
    """Refuse a category whose dummies would take minutes, where a fixed effect takes a fraction of a second."""
    kinds = Counter(tuple((text, level is not None) for text, level in term.factors) for term in terms)
    for factors, count in kinds.items():
        if count < MANY_DUMMIES or count**2 * rows < MOST_DUMMY_WORK:
            continue
        keys = "^".join(text for text, is_category in factors if is_category)
        slope = " * ".join(text for text, is_category in factors if not is_category)
        effect = f"{keys}[{slope}]" if slope else keys
        raise InputError(
            f"The dummies of {keys} make {count:,} regressors, which would take very long on {rows:,} rows. Absorb "
            f"them instead: take them out of the regressors and write {effect} after the |, as in "
            f"'trade ~ rta | {effect}'. Their values are then in the fit's fixed_effects."
        )


def require_room(rows: int, regressors: int, cells: int) -> None:
    """Refuse a fit that the free memory cannot hold. The engine has a cell for each row, or for several like ones."""
    require_memory(
        rows * BYTES_PER_ROW + cells * (BYTES_PER_CELL + BYTES_PER_VALUE * regressors) + 64.0 * regressors**2,
        f"A fit of {rows:,} rows and {regressors:,} regressors",
        "Absorb categories after the |, add rows up, or fit part of the data at a time.",
    )


def expression(name: str, text: Any) -> str:
    """An option that is a column or an expression of columns, spelled as formulas spell it."""
    if not isinstance(text, str):
        raise InputError(
            f"{name} must be the name of a column, or an expression of columns, not {type(text).__name__}."
        )
    return spell(syntax_tree(text.strip().removeprefix("~")))


def _key_names(formula: Formula, options: GravityOptions) -> list[str]:
    groupings = [*(effect.keys for effect in formula.effects), *cluster_keys(options.cluster), options.groups]
    return list(dict.fromkeys(name for keys in groupings for name in keys))


def _row_keys(formula: Formula, options: GravityOptions, table: Table) -> dict[str, Labels]:
    """The columns that ought to tell the rows apart."""
    names = [role for role in ROLES if role in table]
    names += [key for effect in formula.effects for key in effect.keys]
    by_header: dict[str, str] = {}  # a role and the table's own name for it are one column
    for name in [*names, *options.groups, *(options.panel or ())]:
        by_header.setdefault(table.column(name).name, name)
    return {name: table.labels(name, blank=True) for name in by_header.values()}


def _beyond_the_panel(expressions: Iterable[str], table: GravityTable, blanks: Iterable[Mask]) -> dict[str, Mask]:
    """The rows that lack a value because their lag or lead lies outside their series, which is to be expected."""
    shifts = {shift for text in expressions for shift in shifts_in(text)}
    if not shifts:
        return {}
    incomplete = np.logical_or.reduce(list(blanks))
    ends = {"no lag": max(shifts), "no lead": min(shifts)}
    reasons = [reason for reason, shift in ends.items() if (shift > 0) == (reason == "no lag")]
    return {reason: incomplete & table.panel.beyond_ends(ends[reason]) for reason in reasons}


def _spelling_notes(table: Table, keys: Mapping[str, Labels]) -> list[str]:
    """Where one group may be split between two spellings of its label."""
    notes = []
    for name, column in keys.items():
        if table.column(name).dtype.kind in "iuf":
            continue
        for find, difference in ((case_twins, "case"), (number_twins, "leading zeros")):
            if twins := find(column.levels):
                notes.append(
                    f"In {name}, {listing(twins, 6)} differ only in {difference}, and count as different groups."
                )
    return notes


def _outcome(text: str, table: Table, logs: bool) -> tuple[Floats, Mask | None]:
    """The outcome or its log, and where a log was lost to a zero."""
    text = in_levels(text) if logs else text
    shown, y = columns_in(text)[0] if columns_in(text) else None, evaluate(text, table)
    remedy = "A flow cannot be: give it in levels, and correct or drop them."
    table.refuse(y < 0, f"the outcome {text!r} is negative", remedy, show=shown)
    table.refuse(y > 1e150, f"the outcome {text!r} is infinite", "Correct or drop them.", show=shown)
    named_log = re.match(r"(?i)`?(ln|log)[_. ]", text)
    if not logs:
        if named_log or re.search(LOGARITHM, text):
            warn(f"ppml takes the outcome in levels, and {text} looks like a log.")
        return y, None
    if named_log:
        warn(f"log_ols takes the log of {text}, whose name suggests that it is one already. If so, write exp({text}).")
    with np.errstate(divide="ignore"):
        return np.log(y), y == 0


def in_levels(outcome: str) -> str:
    """The outcome of `log_ols` without the log that its formula may spell out."""
    tree = syntax_tree(outcome)
    if isinstance(tree, ast.Call) and function_name(tree) == "log" and len(tree.args) == 1:
        outcome = spell(tree.args[0])
    if re.search(LOGARITHM, outcome):
        raise InputError(f"log_ols takes the log itself. Give the outcome in levels, or as log(...), not {outcome!r}.")
    return outcome


def as_expression(column: str) -> str:
    """A column's name as a formula spells it, in backticks if it needs them."""
    return column if column.isidentifier() else f"`{column}`"


def _missing_note(blank: dict[str, Mask], formula: Formula, table: Table) -> str:
    counts = {name: int(rows.sum()) for name, rows in blank.items() if name != "a regressor"}
    for variable in dict.fromkeys(variable for product in formula.products for variable in product):
        rows = incomplete(Formula(None, ((variable,),), False, ()), table)
        if "a regressor" in blank:
            counts[variable.expression] = int((rows & blank["a regressor"]).sum())
    causes = listing(f"{name} ({count:,})" for name, count in counts.items() if count)
    return f"Rows were dropped because a value is missing or undefined in: {causes}."
