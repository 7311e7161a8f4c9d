"""Through asyncua's client, since node-opcua's cannot be made as small as a PLC's."""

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
