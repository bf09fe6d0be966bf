"""The air as a process of a run: it takes the timeline from the coordinator, and reports truth."""

import sys
import threading
from contextlib import ExitStack
from pathlib import Path

from sdr_retro.coordinator.processes import AirBrief
from sdr_retro.errors import RetroError
from sdr_retro.link import messages as m
from sdr_retro.link.child import Child
from sdr_retro.link.client import Client, Dismissed
from sdr_retro.testbed.faults import Fault
from sdr_retro.testbed.load import build_testbed
from sdr_retro.testbed.schema import Change
from sim_backend.launch import has_virtual_usrp
from sim_backend.reports import Damage, Detached, Truth
from sim_backend.server import AirServer


def serve(brief: AirBrief, link: Client) -> None:
    def report(news: Truth | Damage | Detached) -> None:
        if isinstance(news, Truth):
            link.post(m.TruthReport(news.block, news.sent_w, news.received_w, news.ideal_w))
        elif isinstance(news, Damage):
            link.send(m.Failure(news.text, fatal=True))
        else:
            link.post(m.Gone(news.node))

    testbed, folder = build_testbed(brief.testbed), Path(brief.folder)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    server = AirServer(testbed, folder, report)
    link.on_schedule = lambda schedule: server.set_schedule(schedule.timeline, schedule.horizon)
    with ExitStack() as stack:
        if has_virtual_usrp(testbed):
            from sim_backend import virtual_usrp

            stack.enter_context(virtual_usrp.start(server, testbed, folder))
        threading.Thread(target=_obey, args=(link, server), name="orders", daemon=True).start()
        server.serve()


def _obey(link: Client, server: AirServer) -> None:
    try:
        while True:
            order = link.next_order()
            link.send(m.Reply(order.number, _answer(server, order.request)))
    except (Dismissed, RetroError):
        pass
    finally:
        server.stop()


def _answer(server: AirServer, request: m.Request) -> m.Answer:
    match request:
        case m.ReadClock():
            return m.ClockReading(server.now_s())
        case m.Begin(schedule):
            server.set_schedule(schedule.timeline, schedule.horizon)
        case m.Evict(node):
            server.evict(node)
        case m.Disturb("fault", keys):
            server.add_fault(Fault.model_validate(keys))
        case m.Disturb("change", keys):
            server.add_change(Change.model_validate(keys))
    return m.Done()


def main() -> None:
    child = Child(AirBrief)
    with Client(child.content.contact) as link:
        child.attach(link)
        try:
            serve(child.content, link)
        except (RetroError, OSError) as error:
            link.send(m.Failure(str(error), fatal=True))
            sys.exit(1)


if __name__ == "__main__":
    main()
