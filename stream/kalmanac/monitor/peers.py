"""Asks the other workers, so that any worker answers for any site."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus

import aiohttp

RELAYED = "Kalmanac-Relayed"  # Marks a question from a worker, which is never passed on.
NOT_HERE = HTTPStatus.MISDIRECTED_REQUEST  # Between workers: "I am ready, and that site is not mine".
NO_ANSWER = HTTPStatus.SERVICE_UNAVAILABLE
PATIENCE_SECONDS = 5


@dataclass(frozen=True)
class Answer:
    body: bytes
    content_type: str = "text/plain"
    status: int = HTTPStatus.OK

    @classmethod
    def refusal(cls, status: int, reason: str) -> "Answer":
        return cls(reason.encode(errors="backslashreplace"), status=status)

    @property
    def is_from_holder(self) -> bool:
        return self.status in (HTTPStatus.OK, HTTPStatus.NOT_FOUND)


class Peers:
    def __init__(self, token: str | None) -> None:
        headers = {RELAYED: "1"} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._session = aiohttp.ClientSession(
            headers=headers, timeout=aiohttp.ClientTimeout(PATIENCE_SECONDS)
        )

    async def close(self) -> None:
        await self._session.close()

    async def ask_all(self, peers: list[str], path: str) -> dict[str, Answer]:
        answers = await asyncio.gather(*(self._ask(peer, path, {}) for peer in peers))
        return dict(zip(peers, answers, strict=True))

    async def ask_holder(self, peers: list[str], path: str, query: Mapping[str, str]) -> list[Answer]:
        """The answer of the worker that holds a site, as soon as it comes, or else every answer."""
        questions = [asyncio.ensure_future(self._ask(peer, path, query)) for peer in peers]
        try:
            for question in asyncio.as_completed(questions):
                if (answer := await question).is_from_holder:
                    return [answer]
            return [question.result() for question in questions]
        finally:
            for question in questions:
                question.cancel()

    async def _ask(self, peer: str, path: str, query: Mapping[str, str]) -> Answer:
        try:
            async with self._session.get(
                peer.rstrip("/") + path, params=query, allow_redirects=False
            ) as reply:
                return Answer(await reply.read(), reply.content_type, reply.status)
        except (aiohttp.ClientError, TimeoutError):
            return Answer.refusal(NO_ANSWER, f"{peer} did not answer.")
