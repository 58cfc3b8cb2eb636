"""One way to Redis for the functions of a process, so that their commands leave in one write."""

from collections.abc import Awaitable
from typing import Any

from soslab.runtime.base.errors import StoreDown
from soslab.runtime.store.connection import Command, Hooks
from soslab.runtime.store.servers import Server, Servers, Single
from soslab.runtime.store.url import StoreUrl


class _Posted(tuple[Any, ...]):
    """A write that knows whose it is, since its owner keeps it if it is not delivered."""

    owner: Hooks


class Shared:
    def __init__(self) -> None:
        self._servers: Servers | None = None
        self._users: list[Hooks] = []

    def join(self, url: StoreUrl, hooks: Hooks) -> "Share":
        if self._servers is None:
            self._servers = Single(
                url, Hooks(self._up, self._undelivered, self._refused, hooks.probe)
            )
        self._users.append(hooks)
        return Share(self._servers, hooks, self._users)

    def _up(self) -> None:
        for user in self._users:
            user.on_up()

    def _undelivered(self, command: Command) -> None:
        if isinstance(command, _Posted):
            command.owner.undelivered(command)

    def _refused(self, error: str, lost: Command | None) -> None:
        for user in [lost.owner] if isinstance(lost, _Posted) else self._users:
            user.refused(error, lost)


class Share:
    """One function's use of it. The writes that it keeps through an outage die with it."""

    def __init__(self, servers: Servers, hooks: Hooks, users: list[Hooks]) -> None:
        self._servers = servers
        self._hooks = hooks
        self._users = users
        self._closed = False
        self.masters: list[Server] = list(servers.masters)

    def run(self, command: Command) -> Awaitable[Any]:
        if self._closed:
            raise StoreDown("Redis: closed")
        return self._servers.run(command)

    def post(self, command: Command) -> None:
        if not self._closed:
            posted = _Posted(command)
            posted.owner = self._hooks
            self._servers.post(posted)

    def one_key_each(self, name: str) -> list[str]:
        return self._servers.one_key_each(name)

    async def first_attempt(self) -> None:
        await self._servers.first_attempt()

    async def acknowledged(self, key: str, marker: str, replicas: int) -> int:
        return await self._servers.acknowledged(key, marker, replicas)

    async def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._users.remove(self._hooks)
