import asyncio
import base64
import json
import re
from pathlib import Path
from unittest.mock import AsyncMock

import nats
import nkeys
import pytest
import trustme
from nacl.signing import SigningKey

from camlinkd.access.audit import Actor, acting_as
from camlinkd.api.proxy.requests import forward_request
from camlinkd.cluster.relay.fetch import endpoint_for
from camlinkd.cluster.rpc.messages import Message, Signer
from camlinkd.errors import ConfigError, Unauthenticated
from camlinkd.store import tokens
from tests.support.brokers import Broker
from tests.support.nodes import together
from tests.support.rig import C, bearer, make_tokens, ok, problem, sim, until, with_database

CAM = {"cam": sim("BC040M")}
DEPLOYED = Path(__file__).parents[2] / "deploy/nats/nats.conf"


@pytest.fixture
async def guarded(join, tmp_path):
    (tmp_path / "a").mkdir()
    secrets = make_tokens(tmp_path / "a")
    owner, other = await join("a", **CAM), await join("b")
    await together(owner, other)
    owner.simulator().writes.clear()
    return owner, other, secrets


async def test_the_callers_name_and_role_reach_the_owner(guarded):
    owner, other, secrets = guarded
    problem(await other.http.patch(f"{C}/features", json={"Gain": 1}), 401, "unauthenticated")
    for role, path, body in (("viewer", "features/Gain", 1), ("operator", "registers/0x20407C", 1)):
        problem(
            await other.http.put(f"{C}/{path}", json={"value": body}, headers=bearer(secrets[role])), 403, "forbidden"
        )
    assert not owner.simulator().writes
    ok(await other.http.patch(f"{C}/features", json={"Gain": 1}, headers=bearer(secrets["operator"])))
    entry = ok(await owner.http.get("/v1/audit?subject=Gain", headers=bearer(secrets["viewer"])))["entries"][0]
    assert [entry[key] for key in ("who", "address", "via", "node")] == ["operator", "127.0.0.1", "http@b", "a"]


async def test_a_token_works_on_a_node_that_has_not_taken_it_up_yet(guarded, tmp_path, monkeypatch):
    owner, other, _ = guarded
    here, there = (rig.service.fleet.replication for rig in (other, owner))
    monkeypatch.setattr(here, "sync", AsyncMock(wraps=here.sync))
    other.timeouts.token_refresh = other.timeouts.replication_sync = 20
    # While this is held, the node takes up nothing that is shared.
    async with other.service.fleet.profiles.edit_lock:
        secret = with_database(tmp_path / "a", tokens.create, "new", "viewer")
        await until(lambda: f"token.{tokens.digest(secret)}" in there._bucket.values)
        request = asyncio.create_task(other.http.get("/v1/session", headers=bearer(secret)))
        await until(lambda: here.sync.called or request.done())
    assert ok(await request)["name"] == "new"


async def test_the_owner_judges_a_token_by_its_own_list(guarded):
    owner, other, secrets = guarded
    site, head = other.service.site, {"method": "PUT", "path": f"{C}/features/Gain", "query": "", "headers": []}
    with acting_as(Actor("anonymous", "admin", "http")), pytest.raises(Unauthenticated):
        await site.client.call(site.all_nodes[1], forward_request, Message(head, b'{"value": 1}'))
    with acting_as(Actor("boss", "admin", "http", token=tokens.digest(secrets["viewer"]))):
        assert (await site.client.call(site.all_nodes[1], forward_request, Message(head, b'{"value": 1}'))).head[
            "status"
        ] == 403
    assert not owner.simulator().writes


async def test_a_ticket_is_good_once_for_one_path_and_only_to_read(guarded):
    owner, other, _ = guarded
    site = other.service.site

    async def ticket(path):
        return (await endpoint_for(site.client, site.all_nodes[1], path, "")).headers

    problem(await owner.http.get(C, headers={"Camlinkd-Ticket": "guess"}), 401, "unauthenticated")
    problem(await owner.http.get(C, headers=await ticket(f"{C}/snapshot.jpg")), 401, "unauthenticated")
    problem(await owner.http.post(f"{C}/release", headers=await ticket(f"{C}/release")), 403, "forbidden")
    headers = await ticket(f"{C}/snapshot.jpg")
    assert [(await owner.http.get(f"{C}/snapshot.jpg", headers=headers)).status_code for _ in range(2)] == [200, 401]
    owner.timeouts.ticket = 0
    problem(await owner.http.get(C, headers=await ticket(C)), 401, "unauthenticated")


async def test_another_client_of_the_broker_cannot_pose_as_a_node(guarded, broker):
    owner, other, secrets = guarded
    client, seen = await nats.connect(broker.url), []

    async def record(message):
        seen.append(message)

    await client.subscribe("camlinkd.v1.call.*", cb=record)
    await client.flush()
    ok(await other.http.patch(f"{C}/features", json={"Gain": 1}, headers=bearer(secrets["operator"])))
    await until(lambda: seen)
    assert secrets["operator"].encode() not in seen[0].data
    altered = re.sub(rb'"id":"\w+"', b'"id":"new"', seen[0].data[32:]).replace(b'"Gain":1', b'"Gain":9')
    for forged in (seen[0].data[:32] + altered, Signer(b"").sign(seen[0].subject.encode(), altered), b""):
        await client.publish(seen[0].subject, forged)
    bucket = await client.jetstream().key_value(f"camlinkd_{owner.service.site.broker.signer.fingerprint}")
    viewer, admin = (f"token.{tokens.digest(secrets[role])}" for role in ("viewer", "admin"))
    copied = await bucket.put(viewer, (await bucket.get(admin)).value)

    async def mended():
        return (await bucket.get(viewer)).revision > copied

    await until(mended)
    await client.close()
    await until(lambda: owner.service.site.broker.forged == 3)
    assert "same secret_file" in owner.service.site.problems()[0]
    assert ok(await owner.http.get("/v1/session", headers=bearer(secrets["viewer"])))["role"] == "viewer"
    assert owner.simulator().peek(0x20407C) == 10


async def test_the_deployed_broker_wants_tls_and_a_password(join, stack, tmp_path, monkeypatch, caplog):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "broker.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "broker.key")
    monkeypatch.setenv("NATS_NAME", "one")
    monkeypatch.setenv("NATS_PASSWORD", '"open@sesame"')
    text = DEPLOYED.read_text().replace("listen: 0.0.0.0:4222", "").replace("/etc/nats", str(tmp_path))
    deployed = stack.enter_context(
        Broker(tmp_path / "deployed", text.replace("/var/lib/nats", "store"), jetstream=False)
    )

    async def member(name, password, **table):
        url = f"tls://camlinkd:{password}@127.0.0.1:{deployed.port}"
        return await join(name, options={"cluster": {"nats": [url], **table}})

    await together(*[await member(name, "open%40sesame", tls_ca="../ca.pem") for name in "ab"])
    wrong, untrusting = await member("c", "sesame-no", tls_ca="../ca.pem"), await member("d", "open%40sesame")
    await until(lambda: "refuses this node's credentials" in wrong.service.site.problems()[0])
    await until(lambda: "certificate is not trusted" in untrusting.service.site.problems()[0])
    assert "sesame" not in str([vars(record) for record in caplog.records])


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
async def test_a_creds_file_opens_a_broker_that_takes_nothing_else(join, tmp_path, encoding, newline):
    def key(kind):
        seed = nkeys.encode_seed(bytes(SigningKey.generate()), kind)
        return nkeys.from_seed(seed), seed.decode()

    def jwt(issuer, subject, **claims):
        def encode(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")

        body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "nats": {"version": 2, **claims}}
        signed = b".".join(encode(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
        return (signed + b"." + encode(issuer.sign(signed))).decode()

    kinds = (nkeys.PREFIX_BYTE_OPERATOR, nkeys.PREFIX_BYTE_ACCOUNT, nkeys.PREFIX_BYTE_USER)
    (operator, _), (account, _), (user, seed) = map(key, kinds)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    (tmp_path / "node.creds").write_text(
        f"-----BEGIN NATS USER JWT-----\n{jwt(account, user, type='user', **unlimited)}\n"
        f"------END NATS USER JWT------\n\n-----BEGIN USER NKEY SEED-----\n{seed}\n------END USER NKEY SEED------\n",
        encoding,
        newline=newline,
    )
    its_jwt = jwt(operator, account, type="account", limits={"conn": -1, **unlimited})
    conf = f"operator: {jwt(operator, operator, type='operator')}\nresolver: MEMORY\n"
    conf += f"resolver_preload: {{ {account.public_key.decode()}: {its_jwt} }}"
    with Broker(tmp_path / "strict", conf, jetstream=False) as strict:
        member = await join("a", on=strict, options={"cluster": {"credentials_file": "../node.creds"}})
        stranger = await join("b", on=strict)
        await until(lambda: not member.service.site.broker.trouble)
        await until(lambda: "refuses this node's credentials" in stranger.service.site.broker.trouble)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ({"nats": ["nats://broker.example"]}, 'add secret_file = "cluster.secret"'),
        ({"secret_file": "short"}, "24 characters or more"),
        ({"secret_file": "none"}, "cannot be read"),
        ({"credentials_file": "short"}, r"\.creds file"),
        ({"credentials_file": "seed"}, r"\.creds file"),
        ({"secret_file": "latin"}, "UTF-8"),
        ({"tls_ca": "short"}, "PEM files"),
        ({"tls_key": "short"}, "needs its certificate"),
    ],
)
async def test_a_table_that_cannot_work_is_refused_at_the_start(start, broker, tmp_path, table, advice):
    (tmp_path / "short").write_text("secret")
    (tmp_path / "seed").write_text("-----BEGIN USER NKEY SEED-----\nSUAAAA\n")
    (tmp_path / "latin").write_text("größtes Geheimnis der ganzen Linie", "cp1252")
    with pytest.raises(ConfigError, match=advice):
        await start(tables={"cluster": {"node": "a", "nats": [broker.url], **table}})
