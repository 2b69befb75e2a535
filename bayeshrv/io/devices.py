"""Former home of these names."""

from bayeshrv.io.content import numbered_lines
from bayeshrv.io.reader_errors import check_limit, damaged

__all__ = ["check_limit", "damaged", "numbered_lines"]
