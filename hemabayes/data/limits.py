"""Limits on the size of input. Those on bytes are in `hemabayes.text`."""

from hemabayes.errors import LimitError

MAX_LINES = 50_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 5_000
MAX_SAMPLES = 5_000
MAX_ENTRIES = 250_000_000
MAX_WORKBOOK_BYTES = 300_000_000
MAX_NESTING = 5
MAX_COUNT = 10**15
MAX_DAYS = 36_000


def check_limit(where: str, amount: float, limit: int, what: str) -> None:
    """Refuse an `amount` of `what` that is beyond its limit."""
    if amount > limit:
        raise LimitError(
            f"{where} has {amount:,.0f} {what}, beyond the limit of {limit:,}. "
            "Check that it is the right file, or give a part of it."
        )
