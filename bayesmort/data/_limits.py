"""Sizes past which input is refused, before memory is allocated for it."""

from bayesmort._errors import DataError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_TABLE_CELLS = 100_000_000
MAX_COLUMNS = 5_000
MAX_AGE_LABELS = 1_000
MAX_GRID_CELLS = 20_000_000
MAX_DRAW_CELLS = 500_000_000
MAX_AGE = 150


def check_file_size(name: str, size: int) -> None:
    """Refuse a file that is too large to read."""
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"{name} holds {size:,} bytes; the limit is {MAX_FILE_BYTES:,}. "
            "Download or save only the places and years that you need."
        )


def check_unpacked_size(name: str, size: int) -> None:
    """Refuse a compressed file that unpacks to too much."""
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
            "Download or save only the places and years that you need."
        )


def check_table(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows times columns."""
    if rows * columns > MAX_TABLE_CELLS:
        raise DataError(
            f"{name} has {rows:,} rows of {columns:,} columns; the limit is "
            f"{MAX_TABLE_CELLS:,} cells. Save only the rows and columns that you need."
        )


def check_count(name: str, count: int, what: str, limit: int) -> None:
    """Refuse more columns or labels than any table of mortality has."""
    if count > limit:
        raise DataError(
            f"{name} has {count:,} {what}; the limit is {limit:,}. Save only those that you need."
        )


def check_grid(name: str, sizes: dict[str, int]) -> None:
    """Refuse dimensions whose every combination would be too many cells."""
    cells = 1
    for size in sizes.values():
        cells *= size
    if cells > MAX_GRID_CELLS:
        shape = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise DataError(
            f"{name} would make a grid of {cells:,} cells ({shape}); the limit is "
            f"{MAX_GRID_CELLS:,}. Keep fewer groups, or leave out a column that is not a group "
            "with columns={'ignore': NAME} (--column ignore=NAME)."
        )


def check_draws(draws: int, cells: int) -> None:
    """Refuse a result of `draws` (over all chains) for each of `cells` that is too large."""
    values = int(draws) * int(cells)
    if values > MAX_DRAW_CELLS:
        raise DataError(
            f"{draws:,} draws of {cells:,} cells are {values:,} numbers "
            f"({8 * values / 1e9:,.1f} GB); the limit is {MAX_DRAW_CELLS:,}. "
            "Use fewer draws, years, ages or groups at a time."
        )
