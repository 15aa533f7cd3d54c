"""Size limits, so that a mistake is refused before it exhausts memory."""

from ..errors import DataError

ROWS = 50_000_000
AREAS = 200_000
CLASSES = 50
PERIODS = 500
DESIGN_COLUMNS = 1_000
DESIGN_ELEMENTS = 400_000_000
DRAW_ELEMENTS = 400_000_000


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise DataError(f"{what} would be {size:,}, above the limit of {limit:,}. {remedy}")
