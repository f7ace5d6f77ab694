"""Bounds far above real use, so that a wrong or hostile file is refused before it fills the memory."""

from fastcal.core.errors import InputError

MAX_LINE_BYTES = 64 << 20
MAX_COLUMNS = 1_000_000
MAX_ROWS = 10_000_000
MAX_EXPANSION = 400
# A wide table of zeros may shrink further. A long one cannot, unless its rows repeat, and rows take the time.
EXPANSION_GRACE_BYTES = 64 << 20
EXPANSION_GRACE_LINES = 100_000
MAX_WORKBOOK_BYTES = 2 << 30
# Each cell bears its own address, so real workbooks shrink less than 30 times. They are slow to parse.
MAX_WORKBOOK_EXPANSION = 100
WORKBOOK_GRACE_BYTES = 8 << 20
MAX_WORKSHEET_CELLS = 200_000_000
# A worksheet's empty cells take memory too, so one that is nearly all empty may only be small.
MAX_EMPTY_CELLS_PER_VALUE = 20
SPARSE_GRACE_CELLS = 5_000_000


def check_columns(origin: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{origin} has {count:,} columns, over the limit of {MAX_COLUMNS:,}. "
            "Split it into several files and give their folder."
        )


def check_rows(origin: str, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"{origin} has over {MAX_ROWS:,} rows of genes, which is the limit. If it lists samples one "
            "under another, head their column 'sample'."
        )


def check_expansion(origin: str, packed: int, unpacked: int, lines: int = 0) -> None:
    is_small = unpacked <= EXPANSION_GRACE_BYTES and lines <= EXPANSION_GRACE_LINES
    if unpacked > MAX_EXPANSION * packed and not is_small:
        raise InputError(
            f"{origin} decompresses to over {MAX_EXPANSION} times its size, which is the limit. "
            "If it really is an expression table, decompress it first."
        )


def check_workbook(origin: str, packed: int, unpacked: int) -> None:
    if unpacked > max(WORKBOOK_GRACE_BYTES, MAX_WORKBOOK_EXPANSION * packed):
        fault = f"decompresses to over {MAX_WORKBOOK_EXPANSION} times its size"
    elif unpacked > MAX_WORKBOOK_BYTES:
        fault = f"decompresses to over {MAX_WORKBOOK_BYTES >> 30} GiB"
    else:
        return
    raise InputError(f"{origin} is over the limit for workbooks: it {fault}. Save the table as CSV.")
