"""A reverse proxy under a path prefix, whose connections can be cut."""

import asyncio
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit


class Relay:
    def __init__(self, target):
        self.target, self.url = urlsplit(target), None
        self.open, self.answers = True, True
        self.requests, self.writers, self.tasks = [], set(), set()

    def cut(self):
        for writer in self.writers:
            writer.transport.abort()

    async def carry(self, reader, writer):
        self.tasks.add(asyncio.current_task())
        self.writers.add(writer)
        if self.open:
            far_reader, far_writer = await asyncio.open_connection(self.target.hostname, self.target.port)
            self.writers.add(far_writer)
            await asyncio.gather(
                self._pump(reader, far_writer, self._ask), self._pump(far_reader, writer, self._answer)
            )
        writer.close()

    def _ask(self, data):
        if b" HTTP/1.1\r\n" in data:
            self.requests.append(data)
            assert b" /plant/cameras/" in data
        return data.replace(b" /plant/cameras/", b" /", 1)

    def _answer(self, data):
        if not self.answers:
            raise ConnectionError
        return data

    async def _pump(self, reader, writer, change):
        with suppress(ConnectionError):
            while data := await reader.read(1 << 16):
                writer.write(change(data))
                await writer.drain()
        writer.close()


@asynccontextmanager
async def relay_to(url):
    relay = Relay(url)
    async with await asyncio.start_server(relay.carry, "127.0.0.1", 0) as server:
        relay.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/plant/cameras/"
        try:
            yield relay
        finally:
            relay.cut()
            await asyncio.gather(*relay.tasks)
