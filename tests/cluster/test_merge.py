"""The merge of shared data, with SQLite in memory and a dictionary for the bucket."""

import itertools
import json
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from camlinkd.cluster.replication.merge import Merge, digest_of, profile_key
from camlinkd.store import cluster, profiles, tokens
from camlinkd.store.database import connect
from camlinkd.store.profiles import Assignment, StoredProfile

NODES = "abc"
nodes, names = st.sampled_from(NODES), st.sampled_from(["day", "night", "day-b"])


def steps(*kinds):
    return st.lists(st.tuples(st.sampled_from(kinds), nodes, names), max_size=25)


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    with closing(connect(tmp_path_factory.mktemp("empty"))) as db:
        yield db


class Cluster(ExitStack):
    """Each node has one camera, of its own name. A node is a lone host until its first merge."""

    def __init__(self, empty, history=()):
        super().__init__()
        self.dbs, self.joined, self.bucket, self.identity, self.count = {}, set(), {}, "first", itertools.count()
        self.revoked, self.secrets = set(), []
        for node in NODES:
            self.dbs[node] = db = self.enter_context(closing(sqlite3.connect(":memory:", isolation_level=None)))
            empty.backup(db)
            db.row_factory = sqlite3.Row
        for kind, node, name in history:
            getattr(self, kind)(node, name)

    def merge(self, node, _=None, disputed=()):
        merge = Merge(self.dbs[node], dict(self.bucket)).everything(self.identity, node, {node}, disputed)
        self.bucket |= json.loads(json.dumps(merge.to_write))
        self.joined.add(node)
        return merge

    def settle(self):
        for _ in range(6):
            merges = [self.merge(node) for node in NODES]
            if not any(each.to_write or each.profiles_changed or each.tokens_changed for each in merges):
                return
        pytest.fail("The nodes keep changing each other's data.")

    def save(self, node, name, *, delete=False):
        """As the service does it: a node of a cluster merges first, and writes to the bucket too."""
        db = self.dbs[node]
        if node in self.joined:
            self.merge(node)
        old = profiles.versions(db, name)
        new = StoredProfile(name, old[0].version + 1 if old else 1, "", node, {"edit": next(self.count)})
        versions = [] if delete else [new, *old]
        profiles.replace_versions(db, name, versions)
        if node in self.joined:
            self.bucket[profile_key(name)] = [asdict(version) for version in versions]
            cluster.agree(db, {profile_key(name): digest_of(versions)})

    def delete(self, node, name):
        self.save(node, name, delete=True)

    def assign(self, node, name):
        known = name in profiles.names(self.dbs[node])
        profiles.assign(self.dbs[node], {node: Assignment(name, False) if known else None})

    def create_token(self, node, name):
        if name not in self.tokens_in_use(node).values():
            # With a hash and a time of the test's own, so that a failure repeats.
            self.secrets.append(secret := tokens.digest(str(number := next(self.count))))
            token = tokens.Token(secret, name, "viewer", f"{number:04}", None)
            tokens.replace_all(self.dbs[node], [*tokens.every(self.dbs[node]), token])

    def revoke(self, node, name):
        if found := {secret for secret, its_name in self.tokens_in_use(node).items() if its_name == name}:
            tokens.revoke(self.dbs[node], name)
            self.revoked |= found

    def lose_bucket(self, *_):
        self.bucket, self.identity = {}, f"made afresh {next(self.count)}"

    def tokens_in_use(self, node):
        return {token.hash: token.name for token in tokens.every(self.dbs[node]) if not token.revoked_at}

    def edits(self, node):
        db = self.dbs[node]
        return {version.content["edit"] for name in profiles.names(db) for version in profiles.versions(db, name)}

    def copy_of(self, node):
        db = self.dbs[node]
        return profiles.newest(db), profiles.assignments(db), tokens.every(db)


@settings(max_examples=150)
@given(steps("merge", "save", "delete", "assign", "create_token", "revoke", "lose_bucket"))
def test_whatever_has_happened_all_nodes_come_to_rest_with_the_same_data(empty, history):
    with Cluster(empty, history) as site:
        site.settle()
        assert site.copy_of("a") == site.copy_of("b") == site.copy_of("c")


@settings(max_examples=150)
@given(steps("merge", "save", "save", "lose_bucket"))
def test_no_saved_version_is_lost(empty, history):
    with Cluster(empty, history) as site:
        saved = set().union(*map(site.edits, NODES))
        site.settle()
        assert len(saved) == sum(kind == "save" for kind, *_ in history)
        assert [site.edits(node) for node in NODES] == [saved] * 3


@given(steps("save", "assign"), st.permutations(NODES))
def test_a_camera_keeps_the_values_of_its_profile_when_lone_hosts_join(empty, history, joining):
    def assigned_values(node):
        assignment = profiles.assignments(site.dbs[node]).get(node)
        return assignment and profiles.newest(site.dbs[node])[assignment.profile].content

    with Cluster(empty, history) as site:
        before = list(map(assigned_values, NODES))
        for node in joining:
            site.merge(node)
        site.settle()
        assert list(map(assigned_values, NODES)) == before


@given(steps("merge", "create_token", "revoke", "lose_bucket"))
def test_every_token_works_under_a_name_of_its_own_until_any_node_revokes_it(empty, history):
    with Cluster(empty, history) as site:
        site.settle()
        for in_use in map(site.tokens_in_use, NODES):
            assert in_use.keys() == set(site.secrets) - site.revoked
            assert len(set(in_use.values())) == len(in_use)


def test_a_deletion_reaches_a_node_that_was_away(empty):
    with Cluster(empty, [("save", "a", "day"), ("assign", "a", "day")]) as site:
        site.settle()
        site.delete("b", "day")
        site.settle()
        assert site.copy_of("a") == ({}, {}, [])


def test_the_assignment_of_a_disputed_camera_is_neither_shared_nor_replaced(empty):
    with Cluster(empty, [("save", "a", "day"), ("assign", "a", "day")]) as site:
        site.bucket["assignment.a"] = None
        site.merge("a", disputed={"a"})
        assert site.bucket["assignment.a"] is None
        assert profiles.assignments(site.dbs["a"]) == {"a": Assignment("day", False)}
