"""A SunSpec device that shares no code with ME's own or with pymodbus. Its points hold raw register values."""

import socket
import struct
import threading
from contextlib import suppress

from sunspec2.device import Model


class Inverter:
    def __init__(self, models, base=40_000):
        self.memory, self.places, self.base = bytearray(b"SunS"), {}, base
        for number, values in ({1: {"Mn": "Test", "SN": "1"}} | models).items():
            model = Model(number)
            for name, value in values.items():
                model.points[name].value = value
            data = model.get_mb()
            for name, point in model.points.items():
                self.places[number, name] = len(self.memory) + 2 * point.offset, 2 * point.len, point.pdef["type"]
            self.memory += struct.pack(">HH", number, len(data) // 2 - 2) + data[4:]
        self.memory += b"\xff\xff\0\0"
        self.fault = None  # or silent, late, drop, short, rejects or forgets
        self.writes, self.connections, self._polls = [], 0, 0
        self._measuring = next(place[0] for key, place in self.places.items() if key[1] == "ID" and key[0] != 1)
        self.lock, self._listener = threading.Lock(), socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def __getitem__(self, key):
        offset, size, kind = self.places[key]
        return int.from_bytes(self.memory[offset : offset + size], signed=kind.startswith(("int", "sunssf")))

    def set(self, model, **values):
        with self.lock:
            for name, value in values.items():
                offset, size, _ = self.places[model, name]
                self.memory[offset : offset + size] = value.to_bytes(size, signed=value < 0)

    def after_a_whole_poll(self):
        """A condition: a poll that began after now has ended, with all that it wrote."""
        polls = self._polls
        return lambda: self._polls >= polls + 2

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._talk, args=(connection,), daemon=True).start()

    def _talk(self, connection):
        held = b""
        with connection, connection.makefile("rb") as stream, suppress(OSError, struct.error):
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", stream.read(7))
                request, fault = stream.read(length - 1), self.fault
                if fault == "drop":
                    return
                with self.lock:
                    answer = self._answer(request, fault)
                frame = struct.pack(">HHHB", transaction, 0, len(answer) + 1, unit) + answer
                if fault in ("silent", "late"):  # a late answer comes when the next request has been made
                    held = frame if fault == "late" else b""
                else:
                    connection.sendall(held + frame)
                    held = b""

    def _answer(self, request, fault):
        function, address, count = struct.unpack(">BHH", request[:5])
        offset = 2 * (address - self.base)
        if not 0 <= offset < len(self.memory):
            return bytes([function | 0x80, 2])
        if function == 3:
            self._polls += offset == self._measuring and count > 2
            data = self.memory[offset : offset + 2 * (count - (fault == "short"))]
            return bytes([3, len(data)]) + data
        if fault == "rejects":
            return bytes([function | 0x80, 3])
        data = request[3:] if function == 6 else request[6:]
        key = next(key for key, place in self.places.items() if place[:2] == (offset, len(data)))
        if fault != "forgets":
            self.memory[offset : offset + len(data)] = data
        self.writes.append((key[1], self[key]))
        return request[:5]
