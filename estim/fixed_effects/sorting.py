"""The loops that give each row its cell."""

from estim.arrays import Floats, Ints
from estim.fixed_effects.views import kernel


@kernel
def place(values: Floats, cell: Ints, out: Floats) -> None:
    """Write each row's value to its cell, or a one if there are no `values`. numpy takes three times as long."""
    for row in range(len(cell)):
        out[cell[row]] = values[row] if len(values) else 1.0


@kernel
def grid_cells(block: Ints, within: Ints, first_cell: Ints, cell: Ints, is_taken: Ints) -> int:
    """Each row's cell. Returns how many rows found theirs taken."""
    taken = 0
    for row in range(len(block)):
        own = first_cell[block[row]] + within[row]
        taken += is_taken[own]
        cell[row], is_taken[own] = own, 1
    return taken


@kernel
def last_rows(codes: Ints, rows: Ints) -> None:
    """One row with each code."""
    for at in range(len(codes)):
        rows[codes[at]] = at


@kernel
def sort_by_group(groups: Ints, free: Ints, cell: Ints) -> None:
    """A counting sort: give each row the next `free` cell of its group."""
    for row in range(len(groups)):
        cell[row] = free[groups[row]]
        free[groups[row]] += 1
