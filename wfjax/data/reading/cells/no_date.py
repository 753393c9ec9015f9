"""What programs and people write where there is no date, or no serial number."""

import re

_TIME = r"(?:[ T]+\d\d?:\d\d.*)?"
_DAY = r"(?:0?[01][-/. ]?(?:0?[01]|jan)|jan[-/. ]0?[01]|(?:12|dec)[-/. ]?3[01]|3[01][-/. ]?(?:12|dec)|99[-/. ]?99)"
# The first and last days of spreadsheets, databases and Unix time.
_YEAR = "0001|1753|1899|1900|1970|2099|2999|9999"
END_OF_TIME = re.compile(rf"(?i)(?:({_YEAR})[-/. ]?{_DAY}|{_DAY}[-/. ]?({_YEAR})){_TIME}")
UNKNOWN = (
    r"\((?:blank|null|empty|none)\)|unknown|unk|missing|#?n/?a|null|none|tb[acd]|\?+"
    r"|not (?:known|available|provided|recorded|given)|no (?:sale |ship )?date"
)
NO_SERIAL = rf"(?i)^\s*(?:{UNKNOWN}|no ?(?:serial|s/?n)(?: number| no)?|illegible|unreadable|x+|0+|9{{5,}})\s*$"
NO_DATE = re.compile(
    r"(?i)nat|\(blank\)|\(null\)|\\n|unknown|never|no claims?|not (?:returned|failed|known)"
    rf"|(?:0+[-/. ]0+[-/. ]0+|0{{6,8}}|00:00:00|1/0/00|00[-/.]01[-/.]00|0-jan-00){_TIME}"
)


def is_placeholder(text: str) -> bool:
    return bool(NO_DATE.fullmatch(text) or END_OF_TIME.fullmatch(text))
