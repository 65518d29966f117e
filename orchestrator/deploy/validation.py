"""Whether an agent's well-formed report also answers the command that it was given."""

from ttlnet.mqtt import messages
from ttlnet.mqtt.messages import Command, Message, Setup

_ANSWERS = {
    "iterate": "progress",
    "replan": "progress",
    "set_timers": "timers_set",
    "serve": "served",
    "describe": "summary",
    "finish": "farewell",
}


def cause_to_drop(setup: Setup | None, command: Command | None, report: Message) -> str | None:
    """The cause to drop it, or None."""
    if isinstance(report, messages.Failure):
        return None
    if setup is None or command is None or report.kind != _ANSWERS.get(command.kind, "done"):
        return f"no {report.kind} was asked for"
    slots = sum(len(visit.rate) for visit in setup.visits)
    match report:
        case messages.Progress():
            sound = len(report.rounds) == getattr(command, "rounds", 1)
        case messages.TimersSet():
            sound = len(report.hit_probability) == slots
        case messages.Summary():
            slots = len(report.timer) if setup.online else slots
            sound = len(report.hit_probability) == len(report.timer) == slots
            sound &= all(
                len(each.content) == (each.kind_of < slots).sum() == len(each.kind_of)
                for each in report.tracked
            )
        case messages.Served():
            sound = {visit.demand for visit in report.visits} == {
                x.demand for x in setup.visits if x.level
            }
        case _:
            sound = True
    return None if sound else f"its {report.kind} has the wrong length"
