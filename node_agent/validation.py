"""Whether a well-formed message also fits this agent's slots. Each check gives a cause, or None."""

import numpy as np

from ttlnet.learning import records
from ttlnet.mqtt import messages
from ttlnet.mqtt.messages import ORCHESTRATOR, Message, Parcel, Setup, Visit


def cause_to_drop(setup: Setup | None, sender: str, message: Message) -> str | None:
    """`setup` is the one in force."""
    if isinstance(message, messages.Batch) and setup and sender != ORCHESTRATOR:
        visits = {
            visit.demand: visit for visit in setup.visits if sender in (visit.inner, visit.outer)
        }
        for demand, parcel in message.parcels:
            if demand not in visits:
                return f"it is no neighbour for demand {demand}"
            if not _fits(setup, visits[demand], parcel):
                return f"its {parcel.kind} for demand {demand} have the wrong length or range"
        return None
    if sender != ORCHESTRATOR or not isinstance(message, messages.Command):
        return f"it may not send {message.kind}"
    if isinstance(message, Setup):
        sound = all(len(x.rate) == len(x.content) and (x.rate > 0).all() for x in message.visits)
        if message.in_bytes or message.utility.per == "byte":
            sound &= all(len(x.size) == len(x.rate) and (x.size > 0).all() for x in message.visits)
        return None if sound else "its rates or sizes have the wrong length or range"
    if isinstance(message, messages.Serve) and setup:
        edges = [visit.demand for visit in setup.visits if visit.inner is None]
        sound = all(len(each.time) == len(each.content) for each in message.entering)
        if setup.online:
            sound &= all(len(x.time) == len(x.size) == len(x.position) for x in message.entering)
            sound &= all(len(x.lifetime) in (0, len(x.time)) for x in message.entering)
        if not sound or edges != [each.demand for each in message.entering]:
            return "its requests have the wrong length"
    return None


def _fits(setup: Setup, visit: Visit, parcel: Parcel) -> bool:
    if setup.online != isinstance(parcel, messages.Passing | messages.CellPrices):
        return False
    flows = len(visit.rate)
    lengths = {name: len(value) for name, value in parcel if isinstance(value, np.ndarray)}
    match parcel:
        case messages.Promotions():
            return bool((np.diff(parcel.request) > 0).all())
        case messages.Requests():
            size, falls = len(parcel.time), len(parcel.time) + len(parcel.held_content)
            return bool(
                lengths["content"] == lengths["kind_of"] == size
                and lengths["fall_time"] == lengths["fall_pending"] == lengths["fall_kind"] == falls
                and (parcel.fall_pending <= size).all()
                and (np.append(parcel.kind_of, parcel.fall_kind) <= flows).all()
            )
        case messages.Estimates():
            return False
        case messages.Passing(events=events):
            return bool(
                np.isin(events["action"], [records.REQUEST, records.NOTICE, records.OFFER]).all()
                and (events["key"] >> 32 == 0).all()
                and (events["hint"] >= 0).all()
                and (events["size"] > 0).all()
                and np.isfinite(events["time"]).all()
                and (np.diff(events["position"], prepend=-1) >= 0).all()
            )
        case messages.CellPrices():
            return lengths["flow_price"] in (0, records.PRICE_CELLS)
        case messages.PathLevels():
            return lengths.pop("moved") == flows and set(lengths.values()) == {flows * visit.beyond}
        case messages.LevelPrices():
            levels = visit.beyond + bool(visit.level)
            return lengths.pop("stiffness") == flows and set(lengths.values()) == {flows * levels}
    return set(lengths.values()) == {flows}
