"""One thread that answers the module's connections, for every virtual device."""

import contextlib
import itertools
import json
import math
import selectors
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from sdr_retro.errors import RetroError, RunError
from sdr_retro.radio.families import address_of
from sim_backend.virtual_usrp.formats import CPU_FORMATS, PACKET_SAMPLES
from sim_backend.virtual_usrp.rx_stream import Reply, RxStream
from sim_backend.virtual_usrp.tree import Tree
from sim_backend.virtual_usrp.tx_stream import TxStream
from sim_backend.virtual_usrp.unit import Rack, named, serial_of
from sim_backend.virtual_usrp.usrp import Usrp
from sim_backend.virtual_usrp.wire import PROTOCOL, Later, Line, Message, socket_path

IDLE_S = 0.1
MOST_CONNECTIONS = 900  # select() keeps time to the microsecond, but only below descriptor 1024


class _Device:
    def __init__(self, usrp: Usrp) -> None:
        self.usrp = usrp
        self.tree = Tree(usrp, self._command)
        self.streams: dict[str, RxStream | TxStream] = {}

    def _command(self, front_end: int, text: str) -> None:
        for stream in self.streams.values():
            if isinstance(stream, RxStream) and stream.front_ends[0] == front_end:
                stream.command(text)


@dataclass(eq=False)
class _Client:
    line: Line
    device: _Device | None = None
    controls: bool = False
    stream_key: str = ""
    watched: int = field(default=selectors.EVENT_READ)


@contextlib.contextmanager
def serving(rack: Rack, folder: Path) -> Iterator[None]:
    server = Server(rack, socket_path(folder))
    with ThreadPoolExecutor(1, "virtual-usrp") as pool:
        served = pool.submit(server.serve)
        try:
            yield
        finally:
            server.stop()
            served.result(timeout=60)


class Server:
    def __init__(self, rack: Rack, path: Path) -> None:
        self._rack, self._path = rack, path
        self._lock = rack.air.lock if rack.air else contextlib.nullcontext()
        self._clients: list[_Client] = []
        self._devices: dict[str, _Device] = {}
        self._keys = itertools.count()
        self._scratch = memoryview(bytearray(1 << 20))
        self._stopping = False
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            # The module connects as soon as the name appears, so that comes last.
            draft = path.with_suffix(".new")
            draft.unlink(missing_ok=True)
            self._listener.bind(str(draft))
            draft.chmod(0o600)
            self._listener.listen(socket.SOMAXCONN)
            draft.replace(path)
        except OSError as error:
            self._listener.close()
            raise RunError(f"the virtual USRP cannot listen at {path}: {error.strerror}") from error
        self._selector = selectors.SelectSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def serve(self) -> None:
        try:
            timeout_s = 0.0
            while not self._stopping:
                for key, events in self._selector.select(timeout_s):
                    if key.data is None:
                        self._accept()
                    elif events & selectors.EVENT_READ:
                        key.data.line.read(self._scratch)
                    else:
                        key.data.line.flush()
                with self._lock:
                    timeout_s = self._turn()
        finally:
            with self._lock:
                for client in list(self._clients):
                    self._drop(client)
            self._selector.close()
            self._listener.close()
            self._path.unlink(missing_ok=True)

    def stop(self) -> None:
        self._stopping = True

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        if len(self._clients) >= MOST_CONNECTIONS:
            connection.close()
            return
        self._clients.append(_Client(Line(connection)))
        self._selector.register(connection, selectors.EVENT_READ, self._clients[-1])

    def _turn(self) -> float:
        """Serve all that is due, and say for how many wall seconds nothing more will be.

        Samples come first and questions last, so no answer overtakes what was sent before it.
        """
        self._rack.keep_pace()
        for device in self._devices.values():
            device.usrp.catch_up()
        busy = [client for client in self._clients if client.line.inbox or client.line.ended]
        for client in busy:
            inbox = client.line.inbox
            while inbox and inbox[0].fields[0] == "send":
                self._take_samples(client, inbox.popleft())
            if client.line.ended:
                self._drop(client)
        waits_s = [IDLE_S, *self._run_streams()]
        for client in busy:
            if client.line.inbox and not client.line.ended:
                waits_s.append(self._answer(client))
        for device in self._devices.values():
            if not busy:
                device.usrp.tidy()
        for client in self._clients:
            watched = selectors.EVENT_READ | (selectors.EVENT_WRITE if client.line.outbox else 0)
            if watched != client.watched:
                client.watched = watched
                self._selector.modify(client.line.socket, watched, client)
        return min(waits_s)

    def _run_streams(self) -> Iterator[float]:
        for device in self._devices.values():
            due_s = min([math.inf, *(stream.catch_up() for stream in device.streams.values())])
            if due_s < math.inf:
                yield device.usrp.wall_until_s(due_s)

    def _take_samples(self, client: _Client, message: Message) -> None:
        stream = client.device and client.device.streams.get(client.stream_key)
        if isinstance(stream, TxStream):
            _, when, offset, starts, ends = message.fields
            stream.send(when, int(offset), starts == "1", ends == "1", message.payload)

    def _answer(self, client: _Client) -> float:
        """Answer a client's question, and say how soon the next turn must come."""
        line = client.line
        request = line.inbox[0].fields
        try:
            fields, payload = self._handle(client, request)
            line.write(("ok", *fields), payload)
        except Later as later:
            return later.wall_s
        except (ValueError, RetroError) as error:
            line.write(("value_error", error))
        except (RuntimeError, LookupError) as error:
            line.write(("runtime_error", error))
        line.inbox.popleft()
        changes_plans = request[0] in ("stream_cmd", "set")
        return 0.0 if changes_plans or line.inbox else IDLE_S

    def _handle(self, client: _Client, request: list[str]) -> Reply:
        device = client.device
        stream = device.streams.get(client.stream_key) if device else None
        match request:
            case ["recv", count, timeout] if isinstance(stream, RxStream):
                return stream.recv(int(count), float(timeout))
            case ["consumed", needed, timeout] if isinstance(stream, TxStream):
                return (stream.consumed(int(needed), float(timeout)),), None
            case ["get", path] if device and (get := device.tree.nodes[path].get):
                return (get(), "keep") if device.tree.nodes[path].kept else (get(),), None
            case ["set", path, value] if device:
                device.tree.set(path, value)
            case ["stream_cmd", key, text] if device:
                if isinstance(receiver := device.streams[key], RxStream):
                    receiver.command(text)
            case ["find", serial]:
                return tuple(self._rack.find(serial)), None
            case ["open", protocol, args]:
                return self._open(client, protocol, args), None
            case ["stream", serial, direction, cpu_format, args, channels]:
                client.device = self._devices[named(serial)]
                return self._open_stream(client, direction, cpu_format, args, channels), None
            case ["events", serial, key]:
                if isinstance(sender := self._devices[named(serial)].streams[key], TxStream):
                    sender.line = client.line
            case ["inject", serial, fault]:
                self._rack.units[serial].inject(fault)
            case ["clear", serial, fault]:
                del self._rack.units[serial].faults[fault]
            case ["report", serial]:
                return (self._report(serial),), None
            case _:
                raise ValueError(f"the virtual USRP cannot follow {' '.join(request)[:80]}")
        return (), None

    def _open(self, client: _Client, protocol: str, args: str) -> tuple[str, ...]:
        if protocol != PROTOCOL:
            raise RuntimeError("this module is for another version of the virtual USRP; rebuild it")
        radio = f"uhd:{args}"
        if serial_of(radio) in self._devices:
            raise RuntimeError(f"{serial_of(radio)} is claimed by another process")
        unit = self._rack.unit(radio)
        unit.journal.clear()
        unit.journal.append(("open", args, 0.0))
        client.device = self._devices[unit.serial] = _Device(Usrp(unit, address_of(radio)))
        client.controls = True
        nodes = client.device.tree.nodes
        return tuple(word for path, node in nodes.items() for word in (path, node.kind))

    def _open_stream(
        self, client: _Client, direction: str, cpu_format: str, args: str, channels: str
    ) -> tuple[object, ...]:
        assert client.device
        usrp = client.device.usrp
        if cpu_format not in CPU_FORMATS:
            raise ValueError(f"cpu format {cpu_format} is not one of {', '.join(CPU_FORMATS)}")
        front_ends = usrp.front_ends_of(direction, [int(each) for each in channels.split(",")])
        usrp.open_stream(direction, front_ends)
        stream = (
            RxStream(usrp, front_ends, cpu_format)
            if direction == "rx"
            else TxStream(usrp, front_ends, cpu_format, args)
        )
        client.stream_key = str(next(self._keys))
        client.device.streams[client.stream_key] = stream
        usrp.unit.journal.append((f"{direction}_stream", channels, 0.0))
        return client.stream_key, PACKET_SAMPLES, stream.buffer_samples

    def _report(self, serial: str) -> str:
        unit = self._rack.units[serial]
        if serial in self._devices:
            self._devices[serial].usrp.tidy()
        return json.dumps(
            {
                "is_open": serial in self._devices,
                "journal": list(unit.journal),
                "counts": unit.counts,
                "peak_dbm": unit.peak_dbm,
            }
        )

    def _drop(self, client: _Client) -> None:
        client.line.ended = True
        self._clients.remove(client)
        self._selector.unregister(client.line.socket)
        client.line.socket.close()
        device = client.device
        if device is None:
            return
        if stream := device.streams.pop(client.stream_key, None):
            direction = "rx" if isinstance(stream, RxStream) else "tx"
            device.usrp.streaming[direction].difference_update(stream.front_ends)
        if client.controls:
            device.usrp.tidy()
            del self._devices[device.usrp.unit.serial]
            device.usrp.close()
