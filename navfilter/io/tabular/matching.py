"""Which column of a table is which field: by `--columns` first, then by name."""

from dataclasses import replace

from navfilter.io.log import Log
from navfilter.io.options import ColumnRule
from navfilter.io.tabular.column_names import FIELDS, Column, meanings, split_header, squash


def describe(headers: list[str]) -> str:
    return "the columns " + ", ".join(f"'{header[:40]}'" for header in headers[:30]) + ", ..." * (len(headers) > 30)


def match_columns(headers: list[str], fields: tuple[str, ...], log: Log) -> dict[str, Column]:
    """Find the `fields` that the table has."""
    candidates: dict[str, list[tuple[int, Column]]] = {}
    for index, header in enumerate(headers):
        for field, (rank, unit) in meanings(header).items():
            if field in fields:
                candidates.setdefault(field, []).append((rank, Column(index, header, unit)))
    for choices in candidates.values():
        choices.sort(key=lambda choice: choice[0])
    named = {field: choices[0][1] for field, choices in candidates.items()}
    stated = _apply_rules(headers, fields, named, log)
    for field, choices in candidates.items():
        same = [column for _, column in choices if column.header.lower() == choices[0][1].header.lower()]
        if len(same) > 1 and field not in stated:
            raise log.error(
                f"columns {same[0].index + 1} and {same[1].index + 1} are both named '{same[0].header}'; "
                f"choose one, as in --columns {field}={same[0].index + 1}"
            )
    return _overruled(named, stated)


def with_rules(headers: list[str], fields: tuple[str, ...], known: dict[str, Column], log: Log) -> dict[str, Column]:
    """The columns that a format is known to have, overruled by `--columns`."""
    return _overruled(known, _apply_rules(headers, fields, known, log))


def _overruled(named: dict[str, Column], stated: dict[str, Column]) -> dict[str, Column]:
    taken = {column.index for column in stated.values()}
    return {field: column for field, column in named.items() if column.index not in taken} | stated


def _apply_rules(headers: list[str], fields: tuple[str, ...], named: dict[str, Column], log: Log) -> dict[str, Column]:
    rules = log.options.column_rules()
    stated = {}
    unmatched = set(rules)
    for rule in sorted(rules, key=lambda rule: bool(rule.role)):  # a rule for one file beats a rule for any
        inside_gps_log = log.role == "gps" and rule.role in ("odometry", "imu") and rule.field != "time"
        if rule.field not in fields or (rule.role not in ("", log.role) and not inside_gps_log):
            continue
        if inside_gps_log and rule.role in log.given_apart:
            continue
        recognised = named.get(rule.field) or (named.get("wheel_speed") if rule.field == "speed" else None)
        column = _follow(rule, headers, recognised, log)
        if column:
            stated["wheel_speed" if (rule.role, rule.field) == ("odometry", "speed") else rule.field] = column
            unmatched.discard(rule)
        elif rule.role == log.role:
            raise log.error(f"has no column for --columns {rule.text}; it has {describe(headers)}")
    log.unmatched_rules = unmatched if log.unmatched_rules is None else unmatched & log.unmatched_rules
    return stated


def _follow(rule: ColumnRule, headers: list[str], recognised: Column | None, log: Log) -> Column | None:
    sign, target = (-1, rule.target[1:]) if rule.target.startswith("-") else (1, rule.target)
    name, colon, unit = target.rpartition(":")
    if not colon or _locate(target, headers) is not None:
        name, unit = target, ""
    if not name:
        column = recognised
    elif (index := _locate(name, headers)) is None:
        return None
    else:
        header = headers[index]
        last_word = header.rpartition("_")[2] if "_" in header else ""
        suffix = last_word if squash(last_word) in (FIELDS[rule.field].units or ()) else ""
        stated = meanings(header).get(rule.field, (0, ""))[1] or split_header(header)[1] or suffix
        column = Column(index, header, stated)
    if unit and squash(unit) not in (FIELDS[rule.field].units or ()):
        known = FIELDS[rule.field].unit_names() or "none"
        raise log.error(f"--columns {rule.text}: '{unit}' is not a unit of {rule.field}, which takes {known}")
    return column and replace(column, unit=unit or column.unit, sign=sign)


def _locate(name: str, headers: list[str]) -> int | None:
    """A column by its whole name, by its name without the unit, or by its number."""
    name = name.strip().casefold()
    whole = [header.strip().casefold() for header in headers]
    for names in (whole, [header.replace("[", "(").partition("(")[0].strip() for header in whole]):
        if name in names:
            return names.index(name)
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(headers) else None
