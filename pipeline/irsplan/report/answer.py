"""The answer, as the first screen and the terminal give it: what was asked, whether it is met, and at what price."""

import math
import re
from typing import NamedTuple

from irsplan.console import table
from irsplan.model.details import device_details, misfits
from irsplan.model.findings import Findings
from irsplan.params.schema import Params
from irsplan.planning import summary
from irsplan.planning.plan import Harm
from irsplan.planning.summary import about
from irsplan.remedies.table import Remedies, Remedy
from irsplan.remedies.tuning import Change, Tuning
from irsplan.report.wording import cost_text, device_name, goal_text, number, percent
from irsplan.uncertainty.record import details, plain_words
from irsplan.words import counted, joined, one_line

_MUCH_MORE = 0.1  # of the target
_MANY_GUESSED = 0.25  # of the built ground
_SETTING = re.compile(r"`|\b[a-z]{2,}[._][a-z_]{2,}\b|^(Set|Give|Correct|Use|Add|Run) ")


class Answer(NamedTuple):
    """It is about the cheapest remedy that meets the goal, which may be another than the plan that is detailed."""

    headline: str
    is_met: bool
    asked: str
    cost: float
    expected: float | None
    harm: Harm | None
    cost_note: str  # what the cost includes, if that is more than a purchase
    instead: str = ""  # how the detailed plan differs, if it does


def losses(harm: Harm | None) -> str:
    """Say who loses coverage."""
    if harm is None or not (harm.lost or harm.outside_lost):
        return "Nobody loses coverage."
    inside = [f"{counted(harm.lost, 'square')} of the target"] * bool(harm.lost)
    outside = [f"{counted(harm.outside_lost, 'square')} outside it ({percent(harm.share)})"] * bool(harm.outside_lost)
    lost = joined(inside + outside).replace("outside it", "outside it" if inside else "outside the target")
    return f"Coverage is lost in {lost}. It is gained in {harm.gained:,} inside, and {harm.outside_gained:,} outside."


def answer(findings: Findings) -> Answer:
    """Say what to do, and claim no more than is known."""
    plan, asked, params = findings.plan, _asked(findings), findings.params
    best = findings.remedies.cheapest if findings.remedies and not params.plan.chosen else None
    if best is None or best.is_plan:
        expected = findings.assessment.map_and_radio_error.coverage_mean if findings.assessment else None
        most, headline = params.plan.max_harm, _order(findings)
        if harms := plan.harms_too_much:
            headline = f"The goal is not met: your changes or devices harm over {percent(most)} of the rest."
        running = f", with {number(plan.years)} years of running costs"
        new = f", of which {cost_text(findings, plan.new_cost or 0)} is new money"
        note = running * bool(plan.running_cost) + new * any(each.kept for each in plan.surfaces)
        return Answer(headline, plan.meets_target and not harms, asked, plan.cost, expected, plan.harm, note)
    is_own = params.network.changes is not None
    steps = [f"{'make your changes to' if is_own else 'tune'} {counted(best.changes, 'sector')}"] * bool(best.changes)
    steps += [f"build {counted(best.devices, 'device')}" if best.devices else "build nothing"]
    price = f"for {cost_text(findings, best.cost)}" if best.cost else "at no cost"
    result = "meets the goal" if plan.budget is None else "covers most within the budget,"
    headline = f"{', and '.join(steps).capitalize()}{' more' * bool(params.plan.keep)}: that {result} {price}."
    instead = f"That is the row “{best.name}”. The plan below is another: {_purchase(findings) or 'no new device'}."
    if is_own and not best.changes:
        instead += " It takes your changes: remove network.changes to plan without them."
    elif best.changes and not is_own:
        adopt = "run `irsplan tune`, and set network.changes to results/tuning/changes.csv"
        instead += f" The tuning is only a proposal: to adopt it, {adopt}."
    note = ", as new money" * bool(params.plan.keep)
    note += f", with any running costs for {number(plan.years)} years" * bool(best.cost and plan.years)
    return Answer(headline, True, asked, best.cost, best.expected_coverage, best.harm, note, instead)


def expectation(findings: Findings) -> str:
    """Say what coverage the street will show with the detailed plan."""
    if (assessment := findings.assessment) is None:
        return (
            "The street will differ from the model, which takes the map as exact and looks at one point in each "
            "square. By how much was not assessed."
        )
    said, asked = plain_words(findings.plan, assessment)[1], findings.params.plan
    if asked.confirm and findings.plan.method != "evaluate":
        said += " The solver never saw those cities, but they decided which of its plans was taken."
    elif asked.budget is None and assessment.map_and_radio_error.coverage_mean < asked.coverage:
        said += f" That misses {percent(asked.coverage)}; plan.confirm makes it the goal for the street."
    return said


def caveats(findings: Findings) -> list[str]:
    """Return what a reader must know before trusting any figure."""
    said, plan = [], findings.plan
    if not findings.has_network:
        sector = findings.sectors[0]
        said.append(
            f"No network was given, so the transmitter is invented, unless you described a real one: "
            f"{number(sector.power_dbm)} dBm at {number(findings.params.radio.frequency_hz / 1e9)} GHz, "
            f"{number(sector.height_m)} m up, with no interference."
        )
    if findings.params.catalogue.file is None and not plan.currency:
        said.append("No price list was given, so costs are in units of one tile, and only surfaces were considered.")
    if (share := findings.world.guessed_height_share) >= _MANY_GUESSED:
        allowed = "The coverage to expect allows for that." if findings.assessment else "Shadows may fall elsewhere."
        said.append(f"The map gives no height for {percent(round(share, 2))} of the built ground. {allowed}")
    if plan.needs_steering:
        said.append(f"These figures hold only if surfaces steer to each user: {joined(list(plan.needs_steering))}.")
    if (remedies := findings.remedies) and remedies.tuning and not (remedies.cheapest and remedies.cheapest.cost == 0):
        said += filter(None, [_more_harm(remedies.tuning)])
    return said


def _misfit_warning(findings: Findings) -> str:
    """Name the devices that have no room, or return nothing."""
    names = joined([device_name(each) for each in device_details(findings) if each.number in misfits(findings)])
    fault = "would reach into a building or the ground, so the plan cannot be built as it stands"
    return names and f"{names.capitalize()} {fault}. A panel that is moved or made smaller may cover less."


def _data_warnings(findings: Findings) -> list[str]:
    """Return the warnings about the map, less that on guessed heights, which the answer words itself."""
    return [text for text in findings.world.warnings if "of the built ground has no height" not in text]


def plain_warnings(findings: Findings) -> list[str]:
    """Say what may make the result wrong, and how. Remedies name settings, and stand lower on the page."""
    others = _data_warnings(findings)
    others += [note.removeprefix("Warning: ") for note in findings.layout.notes if note.startswith("Warning: ")]
    facts = [" ".join(s for s in re.split(r"(?<=\.) +", text) if not _SETTING.search(s)) for text in others]
    said = " ".join(filter(None, facts)) or "The data has flaws, which are listed below."
    doubts = f"{said} The real signal may differ from the plan's for that reason." if others else ""
    return list(filter(None, [_misfit_warning(findings), doubts]))


def proof(findings: Findings) -> str:
    """Say what is proved, and about what."""
    plan, sites = findings.plan, counted(findings.gains.sites, "candidate site")
    if plan.method == "evaluate":
        return "These devices were chosen by hand, so nothing is proved about their cost."
    if not plan.meets_target and plan.goal_is_in_street:
        return f"It is not proved that the goal is out of reach. The plan was chosen among {sites}."
    scope = "" if plan.robust or plan.goal_is_in_street else ", for the map as it is"
    return f"{summary.verdict(plan)} That holds among the {sites}{scope}."


def remedy_rows(findings: Findings, remedies: Remedies) -> list[list[str]]:
    """Return the table of remedies, with its headings first."""
    is_assessed = remedies.rows[0].expected_coverage is not None

    def cells(row: Remedy) -> list[str]:
        best = ", cheapest" if findings.plan.budget is None else ", widest"
        return [
            row.name + " (detailed below)" * row.is_plan,
            *(str(count or "–") for count in (row.changes, row.devices)),
            cost_text(findings, row.cost),
            percent(row.coverage),
            *[about(row.expected_coverage or 0)] * is_assessed,
            f"{row.harm.outside_lost} ({percent(row.harm.share)})" if row.harm else f"0 ({percent(0)})",
            "met" + best * row.is_best if row.meets_goal else "missed",
        ]

    cost = "New money" if findings.params.plan.keep else "Cost"
    headings = ["Remedy", "Sectors changed", "Devices", cost, "On the map", *["Expected"] * is_assessed]
    return [[*headings, "Lost outside", "Goal"], *map(cells, remedies.rows)]


def tuning_rows(tuning: Tuning) -> list[list[str]]:
    """Return the same of the changes to sectors."""
    is_assessed = tuning.expected_before is not None

    def figures(coverage: float, expected: float | None) -> list[str]:
        return [percent(coverage), *["" if expected is None else about(expected)] * is_assessed]

    rows = [[each.id, change_text(each), *figures(each.coverage, each.expected_coverage)] for each in tuning.changes]
    today = ["today", "", *figures(tuning.coverage_before, tuning.expected_before)]
    return [["Sector", "Change", "On the map, so far", *["Expected, so far"] * is_assessed], today, *rows]


def _more_harm(tuning: Tuning) -> str:
    """Say what tuning would give under a higher limit on harm, if that is much more."""
    more = [each for each in tuning.with_more_harm if each[1] >= tuning.coverage + _MUCH_MORE]
    shown = dict.fromkeys(more[at] for at in (0, len(more) // 2, -1)) if more else ()
    offers = [f"{percent(coverage)} if {percent(math.ceil(1000 * lost) / 1000)}" for lost, coverage in shown]
    return f"With a higher plan.max_harm, tuning covers {joined(offers)} may be lost outside." * bool(offers)


def tuning_text(tuning: Tuning, params: Params) -> str:
    """Return what `irsplan tune` shows."""
    if not tuning.changes:
        none = f"No change within the limits was found that covers more than today's {percent(tuning.coverage)}."
        return f"{none} {_more_harm(tuning) or 'Wider limits under `tuning` may find one.'}"
    adopt = "" if params.network.changes else " To adopt it, name it in network.changes."
    if tuning.expected_before is not None and (tuning.expected_coverage or 0) < tuning.expected_before:
        adopt = " Expect it to cover less in the street than today's network does, so do not adopt it."
    return _for_terminal(
        table(tuning_rows(tuning), text_columns=2) + "\n",
        f"Target: {percent(tuning.coverage_before)} today, and {percent(tuning.coverage)} with these changes.",
        f"Outside it: {percent(tuning.outside_before)} today, and {percent(tuning.outside)} with them.",
        f"{losses(tuning.harm)} {_more_harm(tuning)}".strip(),
        "Wrote results/tuning/changes.csv." + adopt,
    )


def summary_text(findings: Findings) -> str:
    """Return what the terminal shows at the end of a run."""
    said, plan, assessment, remedies = answer(findings), findings.plan, findings.assessment, findings.remedies
    lines = [findings.params.area.name, said.headline, "", f"Asked for: {said.asked}"]
    lines += [f"Met: {'yes' if said.is_met else 'NO'}."]
    lines += [f"Cost: {cost_text(findings, said.cost)}{said.cost_note}."]
    lines += [] if said.expected is None else [f"Expect: about {about(said.expected)} of the target in the street."]
    lines += [f"Who loses: {losses(said.harm)}", *(f"Note: {each}" for each in caveats(findings)), ""]
    tables = [table(remedy_rows(findings, remedies)), ""] if remedies else []
    if remedies and remedies.tuning and remedies.tuning.changes:
        tables += ["Tuning alone, without the kept devices:"] * bool(findings.params.plan.keep)
        tables += [table(tuning_rows(remedies.tuning), text_columns=2), ""]
    expected = None if plan.meets_target else plan.expected_coverage
    unsaid = plan.model_copy(update={"harm": None, "needs_steering": (), "expected_coverage": expected})
    rest = [said.instead, summary.summarise(unsaid, alternatives=remedies is None), expectation(findings)]
    rest += [f"Against the earlier plan: {findings.revision.summary()}"] if findings.revision else []
    rest += details(assessment.model_copy(update={"feeds": ()})) if assessment else []
    rest += [f"Warning: {one_line(text)}" for text in (_misfit_warning(findings), *_data_warnings(findings)) if text]
    return _for_terminal(*map(one_line, lines), *tables, *filter(None, rest), "")


def _for_terminal(*lines: str) -> str:
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def _asked(findings: Findings) -> str:
    asked, holes = findings.params.plan, findings.params.target.holes
    which = f", the map's worst hole{'s' * (holes != 1)}" * bool(holes)
    which = ", a sample of a map that has no hole" if findings.layout.is_sample else which
    target = f"the target ({counted(findings.plan.cells, 'square')} of {number(findings.params.grid.cell_m)} m{which})"
    where = "in the street" if asked.confirm and findings.assessment else "in the model"
    if asked.budget is not None:
        return f"{goal_text(findings)} in as much of {target} as {cost_text(findings, asked.budget)} can buy."
    return f"{goal_text(findings)} in {percent(asked.coverage)} of {target}, {where}."


def _purchase(findings: Findings) -> str:
    """Say what is still to be bought; nothing if it is nothing."""
    plan = findings.plan
    new = plan.model_copy(update={"surfaces": tuple(each for each in plan.surfaces if not each.kept)})
    cost = cost_text(findings, plan.cost if plan.new_cost is None else plan.new_cost)
    beside = " beside the kept devices" * (len(new.surfaces) < len(plan.surfaces))
    return f"{summary.hardware(new)}{beside} for {cost}{'' if plan.currency else ' cost units'}" if new.surfaces else ""


def _order(findings: Findings) -> str:
    plan, changes, build = findings.plan, findings.params.network.changes, _purchase(findings)
    within, changed = " within plan.max_harm" * plan.limited_by_harm, ", with your changes," * bool(changes)
    if not plan.meets_target:
        is_proved = plan.status == "unreachable" and plan.scope == "full"
        fault = "The goal cannot be met." if is_proved else "The goal is not met."
        if not build:
            return f"{fault} Nothing was found{within} that adds much coverage."
        gives = f"about {about(plan.expected_coverage or 0)}" if plan.goal_is_in_street else percent(plan.coverage)
        is_own = plan.method == "evaluate"
        best, verb = ("Your devices", "give") if is_own else (f"The best plan found{within}", "gives")
        return f"{fault} {best}{changed} {verb} {gives}: {build}."
    order = "make your changes, and build" if changes else "build"
    if plan.budget is not None:
        budget = cost_text(findings, plan.budget)
        if not build:
            return f"{order.capitalize()} nothing: nothing was found that adds coverage within {budget}."
        return f"Within a budget of {budget}, {order} {build}."
    if build:
        return f"{order.capitalize()} {build}."
    if plan.surfaces:
        return f"{order.capitalize()} nothing more: the kept devices meet the goal."
    alone = "your changes meet" if changes else f"the {'network' if findings.has_network else 'base station'} meets"
    return f"Build nothing: {alone} the goal."


def change_text(change: Change) -> str:
    """Say what to do to a sector."""
    tilt, turn, power = change.tilted_by_deg, change.turned_by_deg, change.raised_by_db
    parts = (
        (tilt, f"tilt {number(abs(tilt))}° {'down' if tilt > 0 else 'up'}, to {number(change.downtilt_deg)}°"),
        (turn, f"turn {number(abs(turn))}° {'right' if turn > 0 else 'left'}, to {number(change.azimuth_deg)}°"),
        (power, f"{number(abs(power))} dB {'more' if power > 0 else 'less'}, to {number(change.power_dbm)} dBm"),
    )
    return ", ".join(words for step, words in parts if step)
