"""Through asyncua's client, since node-opcua's cannot be made as small as a PLC's."""

import asyncio
from urllib.parse import urlsplit

import pytest
from asyncua import Client, ua

from tests.support.rig import sim


async def test_an_answer_that_a_client_has_no_room_for_is_refused_and_the_connection_lives(start):
    rig = await start(tables={"opcua": {"port": 0}}, cam=sim("BC040M", frames=False))
    for limit in ({"max_messagesize": 1 << 16}, {"max_chunkcount": 1}):
        client = Client(rig.service.addresses["opcua"], timeout=20)
        vars(client).update(limit)
        async with client:
            namespaces = client.nodes.namespace_array
            with pytest.raises(ua.uaerrors.BadResponseTooLarge):
                await client.read_values([namespaces] * 1000)
            assert await namespaces.read_value()


@pytest.mark.extended
@pytest.mark.parametrize(("greeting", "seconds"), [(b"GET / HTTP/1.1\r\n\r\n", 600), (b"", 0)], ids=["foreign", "idle"])
async def test_a_connection_that_does_not_log_in_is_dropped(start, greeting, seconds):
    rig = await start(tables={"opcua": {"port": 0}})
    rig.timeouts.opcua_login = seconds
    address = urlsplit(rig.service.addresses["opcua"])
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    writer.write(greeting)
    assert await reader.read() == b""
    writer.close()
