"""Bringing a node's own copy and the cluster's bucket into agreement, without losing anything of either."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from sqlite3 import Connection
from typing import Any

from camlinkd.fleet.site import NAME_CLASH
from camlinkd.store import audit, cluster, profiles, tokens
from camlinkd.store.profiles import Assignment, StoredProfile
from camlinkd.store.tokens import Token

_PROFILE, _ASSIGNMENT, _TOKEN = "profile.", "assignment.", "token."
_NAME_LENGTH = 64


def profile_key(name: str) -> str:
    """Keys can hold few characters."""
    return _PROFILE + name.encode().hex()


def digest_of(versions: list[StoredProfile]) -> str | None:
    """Of the newest version. The `agreed` table keeps it, to tell later which side has edited the profile."""
    return hashlib.sha256(json.dumps(asdict(versions[0]), sort_keys=True).encode()).hexdigest() if versions else None


@dataclass
class Merge:
    """One merge of `theirs`, the bucket's values, into the copy in `db`, within a transaction.

    It edits the copy, and lists in `to_write` what the bucket lacks. It needs no broker.
    """

    db: Connection
    theirs: Mapping[str, Any]
    to_write: dict[str, Any] = field(default_factory=dict)
    clashes: list[str] = field(default_factory=list)
    profiles_changed: bool = False
    tokens_changed: bool = False

    def everything(self, identity: str, node: str, own: Collection[str], disputed: Collection[str]) -> "Merge":
        before = cluster.agreed(self.db)
        # What was agreed with another bucket says nothing about this one.
        agreed = dict(before) if before.get(cluster.BUCKET) == identity else {}
        agreed[cluster.BUCKET] = identity
        self._profiles(agreed, node)
        self._assignments(agreed, node, own, disputed)
        cluster.agree(self.db, {key: agreed.get(key) for key in before | agreed if before.get(key) != agreed.get(key)})
        return self.tokens()

    def tokens(self) -> "Merge":
        """All tokens of both sides count, and a revocation is for good."""
        mine = {token.hash: token for token in tokens.every(self.db)}
        theirs = {token.hash: token for token in (Token(**value) for value in self._under(_TOKEN).values())}
        merged, names = dict[str, Token](), set()
        for token in sorted((theirs | mine).values(), key=lambda token: (token.created_at, token.hash)):
            other = theirs.get(token.hash, token)
            revoked_at = min(filter(None, (token.revoked_at, other.revoked_at)), default=None)
            # Every node renames the same token in the same way, so they agree without a message.
            suffix = f"@{token.hash[:6]}"
            name = other.name if other.name.endswith(suffix) else token.name
            if not revoked_at and name in names:
                name = self._renamed("token", name, name[: _NAME_LENGTH - len(suffix)] + suffix)
            if not revoked_at:
                names.add(name)
            merged[token.hash] = replace(token, name=name, revoked_at=revoked_at)
        if merged != mine:
            tokens.replace_all(self.db, merged.values())
            self.tokens_changed = True
        self.to_write |= {_TOKEN + key: asdict(token) for key, token in merged.items() if token != theirs.get(key)}
        return self

    def _profiles(self, agreed: dict[str, str | None], node: str) -> None:
        shared = {bytes.fromhex(key).decode(): versions for key, versions in self._under(_PROFILE).items()}
        newest = profiles.newest(self.db)
        for name in sorted(shared.keys() | newest.keys()):
            key, theirs = profile_key(name), [StoredProfile(**each) for each in shared.get(name, ())]
            if theirs[:1] != ([newest[name]] if name in newest else []):
                mine = profiles.versions(self.db, name)
                unedited = not mine or digest_of(mine) == agreed.get(key)
                if name not in shared or (theirs[0] in mine if theirs else not unedited):
                    self.to_write[key] = [asdict(version) for version in mine]
                    continue
                if not (unedited or mine[0] in theirs or _says_no_more(mine, theirs)):
                    self._keep_under_new_name(mine, node, shared.keys() | newest.keys())
                    mine = []
                older = [each for each in mine if theirs and theirs[-1] in mine and each.version < theirs[-1].version]
                profiles.replace_versions(self.db, name, theirs + older)
                self.profiles_changed = True
            agreed[key] = digest_of(theirs)

    def _keep_under_new_name(self, mine: list[StoredProfile], node: str, taken: Collection[str]) -> None:
        """The cameras that had it keep it under its new name, so that none drifts towards another's values."""
        old = mine[0].name
        suffixes = (f"-{node}" if n == 1 else f"-{node}-{n}" for n in count(1))
        new = next(name for end in suffixes if (name := old[: _NAME_LENGTH - len(end)] + end) not in taken)
        profiles.rename(self.db, old, self._renamed("profile", old, new))
        self.to_write[profile_key(new)] = [asdict(replace(version, name=new)) for version in mine]

    def _assignments(
        self, agreed: dict[str, str | None], node: str, own: Collection[str], disputed: Collection[str]
    ) -> None:
        """Only a camera's node writes its assignment, so it can do that without the network, and tell of it later."""
        theirs, mine, known = self._under(_ASSIGNMENT), profiles.assignments(self.db), profiles.names(self.db)
        for camera in {*theirs, *mine, *own}.difference(disputed):
            key, here, shared = _ASSIGNMENT + camera, mine.get(camera), theirs.get(camera)
            there = shared and Assignment(shared["profile"], shared["partial"])
            if here != there:
                # A PC that replaces one of the same name takes over its assignments. Another with that id does not.
                inherits = not here and key not in agreed and shared and shared["node"] == node
                if camera not in theirs or (camera in own and not inherits):
                    self.to_write[key] = here and {**asdict(here), "node": node}
                elif there is None or there.profile in known:
                    profiles.assign(self.db, {camera: there})
                    self.profiles_changed = True
            if camera in own:
                agreed[key] = "own"

    def _under(self, prefix: str) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in self.theirs.items() if key.startswith(prefix)}

    def _renamed(self, kind: str, old: str, new: str) -> str:
        detail = f"Two {kind}s were named {old}. Both are kept, and one is now named {new}."
        entry = audit.AuditEntry(
            who="camlinkd", via="cluster", action=NAME_CLASH, subject=kind, old=old, new=new, detail=detail
        )
        audit.add(self.db, [entry])
        self.clashes.append(detail)
        return new


def _says_no_more(mine: list[StoredProfile], theirs: list[StoredProfile]) -> bool:
    contents = [version.content for version in theirs]
    return mine[0].content == contents[0] and all(version.content in contents for version in mine)
