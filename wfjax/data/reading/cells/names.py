"""What a column holds, going by its header."""

import re
import unicodedata
from functools import lru_cache

# A unit's dates in the order of its life. Any of them can name its cohort.
START_DATES = ("build_date", "ship_date", "sale_date", "service_date")
DATES = (*START_DATES, "claim_date", "report_date", "retire_date", "date")
EVENTS = {
    "build": "build|built|production|produced|prod|manufacture|manufactured|manufacturing|mfg|assembly",
    "ship": "ship|shipped|shipment|shipments|shipping|dispatch|dispatched",
    "sale": "sale|sales|sold|purchase|purchased|cohort|delivery|delivered|retail",
    "service": "service|in service|inservice|install|installs|installed|installation|registration|warranty start",
    "claim": "claim|claims|warranty claims|return|returns|returned|failure|failures|failed|fail|repair|repairs|rma",
    "report": "report|reported|claim report|claim reported|received|submitted",
    "retire": "retire|retired|retirement|removal|removals|removed|scrap|scrapped|disposal",
}
_TAGGED = "(?: (?:no|id|code|name))?"
_AGE = "(?:age(?: at (?:claim|failure))?|time in service|time to failure)"
_OF_AGE = "(?:in service|to (?:failure|claim)|since (?:sale|purchase))"
_SPAN = "(?:month|week|quarter|period|year)s?"
_MEAN = "average|avg|mean"
_EACH = f"(?:unit|{_MEAN}) (?:claim |repair )?cost|(?:(?:{_MEAN}) )?cost (?:per (?:claim|unit|repair)|each)"
_CODES = (
    "usd|eur|gbp|chf|jpy|cny|rmb|inr|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|brl|mxn|krw|zar|sgd|hkd|twd|thb|kr|rs|zł|kč"
)
CURRENCY = rf"(?:\b(?:r|us|[can]|nz|hk))?\$|[€£¥₹₩]|\b(?:{_CODES})\b"
_SIGNS = {"€": "eur", "£": "gbp", "₹": "inr", "₩": "krw", "zł": "pln", "kč": "czk", "rmb": "cny", "rs": "inr"}
_SIGNS |= {"us$": "usd", "c$": "cad", "a$": "aud", "nz$": "nzd", "hk$": "hkd", "r$": "brl"}
NAMES = {
    "product": f"(?:product|part|model|item|sku|material|article|product line){_TAGGED}|pn|p n|subset id|unique id",
    "family": "(?:product )?family",
    "subsystem": "sub ?system",
    "stratum": "stratum|strata",
    "unit": f"(?:serial|unit|vin|chassis|imei|unit serial){_TAGGED}|sn|s n",
    "claim_id": "claim|(?:claim|rma|ticket|case|return|repair) (?:no|id|ref)",
    "age": f"{_AGE}(?: (?:in )?{_SPAN})?|mis|wis|tis|{_SPAN} {_OF_AGE}",
    "age_days": f"{_AGE} (?:in )?days|dis|days {_OF_AGE}",
    "at_risk": "(?:(?:units|no|n) )?at risk|exposure|risk set",
    "rate": "(?:(?:claim|claims|failure|return) )?rate",
    "cost": "(?:(?:claim|claims|total|repair|warranty) )?costs?|(?:total )?(?:claim|paid) amount|amount paid"
    f"|total (?:claim|repair|warranty) costs?|total (?:amount|paid)|{_EACH}",
    "mileage": "(?:mileage|odometer|odo)(?: (?:km|mi|miles|reading))?|miles|km",
    "warranty": "(?:warranty|cover|coverage)(?: (?:length|term|period|duration))?"
    "(?: (?:in )?(?:day|month|week|year|period)s)?",
    "claims_from": "claims (?:known )?from",
    "units": "units|population|installed base|fleet size|(?:units )?in (?:market|field)",
    "count": "qty|(?:order|ordered|invoice|invoiced) qty|count|n|volume|no units|unit count|frequency|freq",
    "value": "value|y|demand|demand qty|actual|actuals",
    "date": "date|month|week|quarter|period|ds|day|time|timestamp|datetime|year month|yyyymm"
    "|week (?:end|start)(?:ing)?",
    "year": "year",
}
FIELDS = (*NAMES, *DATES[:-1], "claims")
_WHEN = "date|month|week|quarter|qtr|period|day|dt|time|timestamp|year month|yyyymm|ym|on|at"
_HOW_MANY = "qty|units|count|volume|n|total"
_SPELLINGS = {"number": "no", "num": "no", "nr": "no", "nbr": "no", "quantity": "qty"}
_SPELLINGS |= {"yrs": "years", "mos": "months", "mths": "months", "wks": "weeks"}
_NOISE = {"of", "the", "pcs", "pieces", "ea", "yyyy", "yy", "mm", "dd", *_CODES.split("|")}
MONEY = re.compile(rf"[$€£¥₹₩]|(?<![a-z])(?:{_CODES})(?![a-z])", re.IGNORECASE)
_OUTLAY = "parts?|spares?|labou?r|materials?|freight|shipping|transport|travel|towing|sublet|handling|other|misc"
_AMOUNT = "costs?|amount|amt|charges?|paid|expenses?"
RATES = r"per (?:1[,. ]?000|100|thousand|hundred|million)|[rc]/(?:1000|100)|ppm|[icr]ptv|[icr]phv|pp100"
_COUNTED = "units?|pieces|pcs|items|vehicles|cars|claims|returns|sales|sold|shipped|dollars|euros|pounds|of|per|by"
_PROPER_NAME = rf"(?<!\()(?-i:Thousand|Million) (?!(?:{_COUNTED})\b)(?-i:[A-Z][a-z])"  # such as Thousand Oaks
SCALE = re.compile(
    rf"(?<!per )\b(?!(?:in )?{_PROPER_NAME})(?:(?:in )?(?:thousands?|millions?)|tsd|k(?= ?(?:units|pcs))|x ?1,?000)\b"
    r"|(?<![\w,.'-])(?<!\d )(?:in )?'?000'?s?\b|\(k\)",
    re.IGNORECASE,
)
_THINGS = "(?:units|vehicles|machines|devices|systems)"
_IN_USE = "in (?:service|market|field|operation|use)"
_INSTALLED_BASE = re.compile(
    rf"(?:(?:no )?{_THINGS} )?{_IN_USE}|(?:no )?{_THINGS} (?:under|in|on) (?:warranty|cover|contract)"
    rf"|(?:active|covered|warranted|in warranty|in service) (?:{_THINGS}|fleet|base|population)"
    r"|(?:(?:field|warranty|vehicle) )?population|install(?:ed)? base|fleet(?: size)?|(?:car |vehicle )?parc|[uv]io"
)
DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_TIME_UNITS = {
    "day": "day days d",
    "week": "week weeks wk wis w",
    "month": "month months mis mo mth m",
    "quarter": "quarter quarters qtr",
    "year": "year years yr y",
}
CUMULATIVE = {"cumulative", "cum", "cumul", "cumulated", "accumulated"}
TOTAL = re.compile(r"(?:.*\b)?(?:sub)?totals?\b.*|sum|summe|gesamt(?:ergebnis)?|totale|totaal|合計|合计", re.IGNORECASE)
# In a column of names, `Total Care 500` is a product.
PLAIN_TOTAL = r"(?i)^(?:.+ )?(?:sub-?)?totals?:?$|^(?:sum|summe|gesamt(?:ergebnis)?|totale|totaal|合計|合计):?$"


def words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header[:200]))
    found = re.findall(r"[^\W_]+|%", spaced.replace("#", " no ").casefold())
    return [_SPELLINGS.get(word, word) for word in found if word not in _NOISE]


@lru_cache(maxsize=2**16)  # the headers of the widest table
def fields_of(header: str) -> tuple[str, ...]:
    """Return what a header may stand for. `Shipped` is a count or a date, and only its cells can tell."""
    name = " ".join(word for word in words(header) if word not in CUMULATIVE)
    if SCALE.search(header[:200]):
        # `Units (000s)` are read, so that the doubt can be raised. The scale of other columns would pass unseen.
        return tuple(field for field in fields_of(SCALE.sub(" ", header[:200])) if field in ("units", "count"))
    if says_part_of_cost(header, money=bool(MONEY.search(header))):
        # `Part ($)` is not the product.
        return ()
    return _fields(name) or _fields(_RUN_TOGETHER.get(name, ""))


def _fields(name: str) -> tuple[str, ...]:
    found = [field for field, pattern in NAMES.items() if re.fullmatch(pattern, name)]
    for event, pattern in EVENTS.items():
        count = {"claim": ["claims"], "report": []}.get(event, ["units"])
        if re.fullmatch(f"(?:{pattern}) (?:{_WHEN})|(?:{_WHEN}) (?:{pattern})", name):
            found += [f"{event}_date"]
        elif re.fullmatch(f"(?:{pattern}) year|year (?:{pattern})", name):
            found += [f"{event}_year"]
        elif re.fullmatch(f"(?:{pattern}) (?:{_HOW_MANY})|(?:{_HOW_MANY}|no|no units) (?:{pattern})", name):
            found += count
        elif re.fullmatch(pattern, name):
            found += [*count, f"{event}_date"]
    return tuple(found)


# Databases export SHIPDATE and PARTNO.
_RUN_TOGETHER = {
    first + second: f"{first} {second}"
    for first in [*"|".join(EVENTS.values()).split("|"), "part", "serial", "product", "item", "model"]
    for second in ("date", "month", "qty", "no", "id")
}


def own_field(name: str) -> str | None:
    """Return the field that one of our own names stands for: `sale_month` is `sale_date`."""
    name = re.sub("_(month|week|quarter|period)$", "_date", "_".join(name.lower().split()))
    name = {"period": "date", "serial": "unit"}.get(name, name)
    return name if name in FIELDS else None


def own_name(field: str) -> str:
    return "period" if field == "date" else field.replace("_date", "_month")


def says_cumulative(text: str) -> bool:
    found = words(text)
    said = not CUMULATIVE.isdisjoint(found) or "running total" in " ".join(found)
    return said and {"not", "non"}.isdisjoint(found)


def says_installed_base(header: str) -> bool:
    """Say whether a header counts the units that are in use, and not those that are new."""
    return bool(_INSTALLED_BASE.fullmatch(" ".join(words(header))))


def says_part_of_cost(header: str, *, money: bool) -> bool:
    """Say whether a header is such as `Labour Cost`, or `Labour` over a column that is known to be `money`."""
    name = " ".join(word for word in words(header) if word != "total")
    return bool(re.fullmatch(f"(?:{_OUTLAY})(?: (?:{_AMOUNT})){'?' * money}|(?:{_AMOUNT}) (?:{_OUTLAY})", name))


def time_unit(text: str) -> str | None:
    """Return the unit of time that a header or a cell names, as one of `DAYS_IN`."""
    found = words(re.sub(r"\d", " ", text))
    return next((unit for unit, names in _TIME_UNITS.items() if not set(names.split()).isdisjoint(found)), None)


def says_currency(header: str) -> bool:
    return not {"currency", "ccy", "curr", "cur", "währung", "waers", "devise"}.isdisjoint(words(header))


def currency_of(text: str) -> str | None:
    """Return the code of the currency that a header names, or else its sign."""
    found = re.findall(CURRENCY, text[:200].lower().replace("_", " "))
    sign = max(found, key=len, default=None)
    return sign and _SIGNS.get(sign, sign).upper()


def says_each(header: str) -> bool:
    """Say whether a cost is that of one claim, and not of its whole row."""
    return bool(re.fullmatch(_EACH, " ".join(words(header))))


def clean(text: str) -> str:
    """Return a name as typed, less the differences that cannot be seen."""
    if text.isascii():
        return text.strip().strip("\0")
    return re.sub("[\u200b\ufeff\0]", "", unicodedata.normalize("NFC", text)).replace("\xa0", " ").strip()
