"""The loops that give each row its cell."""

from estim.arrays import Ints
from estim.fixed_effects.views import kernel


@kernel
def grid_cells(block: Ints, within: Ints, first_cell: Ints, cell: Ints, row: Ints) -> int:
    """Each row's cell, and each cell's row. Returns how many rows found their cell taken."""
    taken = 0
    for at in range(len(block)):
        place = cell[at] = first_cell[block[at]] + within[at]
        taken += row[place] >= 0
        row[place] = at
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
