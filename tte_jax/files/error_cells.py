"""What a spreadsheet shows in place of a value: an error, or a formula that was never worked out."""

import re

_ERROR = re.compile(r"#(?:[A-Z][A-Z/0_]+[!?]|N/A|GETTING_DATA)|Err:\d{3}")
_FORMULA = re.compile(r"=(?:[\w$(\[+'\"-]|$)")


def is_error(value: object) -> bool:
    return isinstance(value, str) and bool(_ERROR.fullmatch(value))


def fault_of(value: object) -> str | None:
    """The rest of a sentence about a cell that holds no value. #N/A is a missing value, and no fault."""
    if is_error(value) and value != "#N/A":
        return "is a spreadsheet's error. Correct the cell, or leave the row out with --skip-row."
    if isinstance(value, str) and _FORMULA.match(value):
        return "is a formula with no saved value. Open the file in a spreadsheet program, and save it again."
    return None
