"""A summary in words and tables, for the terminal and the page alike."""

import math
from collections.abc import Iterable, Iterator

from navfilter.core.config import EKFS
from navfilter.core.dates import is_dated, iso_text
from navfilter.core.tables import satellite_name
from navfilter.estimation.models.tuning import default_tuning
from navfilter.io.log import counted
from navfilter.report.summary import Summary

NOTHING = "-"
FAIR_COVERAGE = 0.85  # of errors inside radius95; they are correlated, so a short drive seldom shows 95%
MOSTLY_FLAGGED = 0.4


def metres(value: float) -> str:
    return f"{value / 1000:,.1f} km" if value >= 1000 else f"{_figures(value)} m"


def seconds(value: float) -> str:
    minutes, rest = divmod(round(value), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")
    if minutes >= 2:
        return f"{minutes} min {rest} s".removesuffix(" 0 s")
    return f"{value:.0f} s" if value >= 1 else f"{value:.1f} s"


def percent(share: float | None) -> str:
    """Never rounds a few down to none, or nearly all up to all."""
    if share is None:
        return NOTHING
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def clock(time: float) -> str | None:
    """The date and time, where the log has them."""
    return iso_text(round(time)).replace("T", " ").replace("Z", " UTC") if is_dated(time) else None


def fixes_name(from_ranges: bool) -> str:
    """What the track is set against: the receiver's fixes, or those that we solved from the ranges."""
    return "single-point fixes" if from_ranges else "raw fixes"


def drive_facts(summary: Summary) -> dict[str, str]:
    outages, lead = summary["outages"], next(iter(summary["methods"].values()))
    since = f", from {start}" if (start := clock(summary["start"])) else ""
    fixes = counted(summary["fixes"], "single-point fix" if summary["fixes_from_ranges"] else "fix")
    trips = f"{lead['trips']:,} trips, " * (lead["trips"] > 1)
    return {
        "drive": f"{metres(lead['length'])} in {seconds(summary['duration'])}, {trips}{fixes}{since}",
        "outages": f"{outages['count']:,}, {seconds(outages['total'])} in all; longest {seconds(outages['longest'])}"
        if outages["count"]
        else "none",
    }


def method_facts(summary: Summary, method: str) -> dict[str, str]:
    run, facts = summary["methods"][method], {}
    flagged = percent(run["fixes_flagged"] / summary["fixes"])
    facts["fixes"] = f"{run['fixes_used']:,} used, {run['fixes_flagged']:,} flagged as outliers ({flagged})"
    if summary["fixes_from_ranges"]:
        facts["fixes"] = (
            f"solved by navfilter, each from one epoch's ranges; {run['fixes_flagged']:,} flagged ({flagged})"
        )
    facts["solutions"] = ", ".join(
        f"{percent(share)} {name}" for name, share in reversed(run["solutions"].items()) if share
    )
    if radius := run["radius95"]:
        facts["radius95"] = f"median {metres(radius['median'])}, largest {metres(radius['max'])}"
    if sky := satellite_guarantee(run):
        facts |= _sky_facts(sky, method)
    elif breakdown := run["breakdown"]:
        facts |= _breakdown_facts(breakdown)
    if run["protection"]:
        facts["protection"] = _protection(run["protection"])
        facts["it assumes"] = protection_terms(summary["settings"], bool(run["satellites"]))
    if run["satellites"]:
        facts |= _satellite_facts(run["satellites"])
    if sensors := ", ".join(_sensors(run, summary["settings"])):
        facts["sensors"] = sensors
    if method in EKFS:
        facts["assumed noise"] = ekf_noise(summary["settings"])
    if score := run["score"]:
        facts["error"] = f"{_errors(score)}; {percent(score['inside_radius95'])} inside radius95"
        facts[fixes_name(summary["fixes_from_ranges"])] = _errors(summary["raw_score"])
        if score["precision"] is not None or score["recall"] is not None:
            facts["flagging"] = f"precision {percent(score['precision'])}, recall {percent(score['recall'])}"
    return facts


def comparison(summary: Summary) -> list[list[str]]:
    """A header and a row a method, without the columns that no method fills."""
    fixes = fixes_name(summary["fixes_from_ranges"])
    rows = [{"method": fixes, **_score_cells(summary["raw_score"])}] if summary["raw_score"] else []
    for method, run in summary["methods"].items():
        score, satellites, sky = run["score"], run["satellites"], satellite_guarantee(run)
        breakdown = None if sky else run["breakdown"]
        rows.append(
            {
                "method": method,
                **(_score_cells(score) if score else {}),
                "radius95 m": _figures(run["radius95"]["median"]) if run["radius95"] else NOTHING,
                "inside": percent(score and score["inside_radius95"]),
                "flagged": percent(run["fixes_flagged"] / summary["fixes"]),
                "rejected": percent(satellites and satellites["rejected"] / max(satellites["ranges"], 1)),
                "precision": percent(score and score["precision"]),
                "recall": percent(score and score["recall"]),
                "T*": str(sky["breakdown"]["median"] if sky else breakdown["median"] if breakdown else NOTHING),
                "promised": percent(sky["promised"] if sky else None),
                "past": percent(breakdown and breakdown["windows_past"] / breakdown["windows"]),
                "µs/fix": f"{1e6 * run['seconds'] / summary['fixes']:,.0f}",
            }
        )
    header = [name for name in rows[-1] if any(row.get(name, NOTHING) != NOTHING for row in rows)]
    return [header, *([row.get(name, NOTHING) for name in header] for row in rows)]


def live_or_smoothed(smooth: bool) -> str:
    return "Every track is " + ("smoothed, with later data too." if smooth else "live, from past data alone.")


def ekf_noise(settings: Summary) -> str:
    """What the EKFs assume, without the calibration errors that are left to the defaults."""
    noise = settings["ekf"]
    sigma = noise["fix_sigma"] or settings["gps_sigma"]
    fixes = f"{sigma:g} m" if sigma else f"{default_tuning().ekf.usual_sigma:g} m or their scatter"
    forms = {
        "speed_sigma": "distance {:g} m after a second",
        "yaw_rate_sigma_deg": "heading {:g} deg after a second",
        "speed_scale_sigma": "wheel scale {:.1%}",
        "yaw_rate_bias_sigma_deg": "gyro bias {:g} deg/s",
        "yaw_rate_bias_walk_deg": "bias walk {:g} deg/s after a second",
    }
    return ", ".join(
        [f"fixes {fixes}", *(form.format(noise[key]) for key, form in forms.items() if noise[key] is not None)]
    )


def comparison_terms(settings: Summary, inputs: dict[str, str], methods: Iterable[str]) -> Iterator[str]:
    """What a reader needs, to judge whether the comparison is fair."""
    yield live_or_smoothed(settings["smooth"])
    if not set(EKFS).isdisjoint(methods):
        if source := inputs.get("ekf_noise"):
            yield f"Only the EKFs were told the noise of scenario {source}: {ekf_noise(settings)}."
        else:
            yield f"The EKFs' noise is not fitted to this drive: {ekf_noise(settings)}. --config can tune it."


def comparison_notes(summary: Summary) -> Iterator[str]:
    yield from comparison_terms(summary["settings"], summary["inputs"], summary["methods"])
    yield "radius95 is the median" + ("; inside is the share of errors within it." if summary["raw_score"] else ".")
    if any(run["satellites"] for run in summary["methods"].values()):
        yield "The share flagged is of the fixes, and the share rejected is of the satellites' signals."
    if any(map(satellite_guarantee, summary["methods"].values())):
        yield "T* is the median of the fewest wrong satellites that can carry an epoch's fit away."
        yield "Promised is the share of rows that survive at least one. The EKFs promise nothing."
    elif summary["settings"]["breakdown"]:
        yield "T* is the median; past is the share of windows with T* or more flagged rows."
        yield "T* is a guarantee for msod, and the window's geometry for the other methods."
    if not summary["raw_score"]:
        yield "Without --truth there are no errors to rank the methods by."
    elif summary["outages"]["count"]:
        fixes = fixes_name(summary["fixes_from_ranges"])
        yield f"The methods are scored through outages too, where there are no {fixes} to score."


def verdict(summary: Summary, method: str) -> Iterator[str]:
    """Whether to trust the track, a sentence at a time."""
    run, raw = summary["methods"][method], summary["raw_score"]
    if score := run["score"]:
        fixes = fixes_name(summary["fixes_from_ranges"])
        gain = 1 - score["rmse"] / raw["rmse"] if raw["rmse"] else -math.inf
        against = f"{percent(gain)} less than" if gain > 0.05 else "more than" if gain < -0.05 else "about the same as"
        yield (
            f"Against the truth, this track's RMS error is {metres(score['rmse'])}: {against} the {fixes}' "
            f"{metres(raw['rmse'])}. At worst it is {metres(score['max'])} off."
        )
        inside = score["inside_radius95"]
        judgement = "too optimistic" if inside < FAIR_COVERAGE else "cautious" if inside > 0.99 else "about right"
        yield f"Its own 95% radius contains the truth {percent(inside)} of the time, so here it is {judgement}."
    elif radius := run["radius95"]:
        yield (
            f"By its own estimate, this track is typically within {metres(radius['median'])} of the true position, "
            f"and within {metres(radius['max'])} at its least certain."
        )
        yield "No truth was given to check that, and a bias that lasts can pass for a good fix."
    is_vouched_for = run["satellites"] or (score and score["rmse"] < raw["rmse"])
    if run["fixes_flagged"] / summary["fixes"] > MOSTLY_FLAGGED and not is_vouched_for:
        yield "It flags so many fixes that the filter, and not GPS, may be at fault: check the plan view."
    if summary["outages"]["count"]:
        lack = "The ranges gave no position" if summary["fixes_from_ranges"] else "GPS was absent"
        yield f"{lack} for up to {seconds(summary['outages']['longest'])} at a time."


def breakdown_meaning(method: str) -> str:
    if method == "msod":
        return "a guarantee: fewer bad rows than that, however large, cannot carry off the fit"
    return f"the window's geometry: a guarantee for an L1 fit of the window (msod), not for {method}"


def protection_terms(settings: Summary, on_ranges: bool) -> str:
    given, tuning = settings["gps_sigma"], default_tuning()
    if on_ranges:
        return (
            "at most one faulty satellite among those in use, and Gaussian bounds on the others' errors, at a risk of "
            f"{tuning.protection.risk:g} a row"
        )
    sigma = f"{given:g} m" if given else f"estimated or reported, at least {tuning.ekf.usual_sigma:g} m"
    return (
        f"at most {counted(settings['protected_fixes'], 'bad fix')} a window, and all other errors, dead reckoning's "
        f"included, inside a {1 - tuning.integrity.risk:.1%} Gaussian budget (sigma {sigma}); lasting multipath can "
        "break that unseen"
    )


def satellite_guarantee(run: Summary) -> Summary | None:
    """What is known of the satellites, if T* was found for them. It then takes the place of the window's T*."""
    satellites: Summary | None = run["satellites"]
    return satellites if satellites and satellites["breakdown"] else None


def _sky_facts(satellites: Summary, method: str) -> dict[str, str]:
    survived = counted(satellites["tolerated"]["median"], "wrong satellite")
    return {
        "T* (satellites)": f"{_range(satellites['breakdown'])}: the fewest wrong ones that can break an epoch's fit",
        "promise": "none, since the EKFs are not guarded"
        if method in EKFS
        else f"the median row survives {survived} of any size; {percent(satellites['promised'])} survive at least one",
    }


def _breakdown_facts(breakdown: Summary) -> dict[str, str]:
    label, limit = ("T* (guarantee)", "their guarantee") if breakdown["is_guarantee"] else ("T* (geometry)", "T*")
    tolerated = counted(breakdown["tolerated_fixes"]["median"], "bad fix")
    past, windows = breakdown["windows_past"], breakdown["windows"]
    facts = {
        label: f"{_range(breakdown)}; the median window tolerates {tolerated}",
        "windows": f"{past:,} of {windows:,} ({percent(past / windows)}) hold enough flagged fixes to be past {limit}",
    }
    if not breakdown["is_guarantee"]:
        facts["windows"] += "; only for msod is that a guarantee"
    return facts


def _protection(protection: Summary) -> str:
    if not (level := protection["level"]):
        return "no window has a bound"
    bounded = percent(protection["bounded"])
    return f"median {metres(level['median'])}, largest {metres(level['max'])}; {bounded} of windows give a bound"


def _satellite_facts(satellites: Summary) -> dict[str, str]:
    rejected, ranges = satellites["rejected"], satellites["ranges"]
    worst = ", ".join(
        f"{satellite_name(row['system'], row['sat'])} ({row['rejected']:,})"
        for row in satellites["by_satellite"][:3]
        if row["rejected"]
    )
    return {"satellites": f"{rejected:,} of {counted(ranges, 'signal')} rejected" + (worst and f", most from {worst}")}


def _sensors(run: Summary, settings: Summary) -> Iterator[str]:
    if run["gyro_bias"] is not None:
        yield f"gyro bias {math.degrees(run['gyro_bias']):+z.3f} deg/s"
    if run["speed_scale"] is not None:
        yield f"speed scale {run['speed_scale']:.3f}"
    if run["gps_delay"] is not None:
        yield f"GPS delay {run['gps_delay']:z.2f} s" + ("" if settings["gps_delay"] is None else " (given)")


def _range(spread: Summary) -> str:
    return f"{spread['min']} to {spread['max']}, median {spread['median']}"


def _score_cells(score: Summary) -> dict[str, str]:
    return {f"{name} m": _figures(score[name.lower()]) for name in ("mean", "RMSE", "p95", "max")}


def _errors(score: Summary) -> str:
    return ", ".join(f"{name} {metres(score[name.lower()])}" for name in ("mean", "RMSE", "p95", "max"))


def _figures(value: float) -> str:
    return f"{value:,.{2 if value < 1 else 1 if value < 100 else 0}f}"
