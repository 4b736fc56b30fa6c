"""Requests to the other workers."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from http import HTTPStatus

import aiohttp

RELAYED = "Kalmanac-Relayed"  # The header of a question from a worker, which is never passed on.
PATIENCE_SECONDS = 5
LONGEST_REASON = 500  # Bytes. A proxy in the way may answer with a whole page.


@dataclass(frozen=True)
class Answer:
    body: bytes
    content_type: str
    status: int = HTTPStatus.OK

    @classmethod
    def refusal(cls, reason: str, status: int = HTTPStatus.SERVICE_UNAVAILABLE) -> "Answer":
        return cls(reason.encode(errors="backslashreplace"), "text/plain", status)

    @property
    def reason(self) -> str:
        return self.body[:LONGEST_REASON].decode(errors="replace")


class Peers:
    def __init__(self, token: str | None) -> None:
        self._headers = {RELAYED: "1"} | ({"Authorization": f"Bearer {token}"} if token else {})

    async def connect(self, _: object) -> AsyncIterator[None]:
        """Keep connections for as long as an application runs."""
        timeout = aiohttp.ClientTimeout(PATIENCE_SECONDS)
        async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as self._session:
            yield

    async def ask_all(self, peers: list[str], path: str) -> dict[str, Answer]:
        answers = await asyncio.gather(*(self._ask(peer, path, {}) for peer in peers))
        return dict(zip(peers, answers, strict=True))

    async def ask_any(self, peers: list[str], path: str, query: Mapping[str, str]) -> list[Answer]:
        """The first good answer, as soon as it comes, or else every refusal."""
        questions = [asyncio.ensure_future(self._ask(peer, path, query)) for peer in peers]
        try:
            for question in asyncio.as_completed(questions):
                if (answer := await question).status == HTTPStatus.OK:
                    return [answer]
            return [question.result() for question in questions]
        finally:
            for question in questions:
                question.cancel()

    async def _ask(self, peer: str, path: str, query: Mapping[str, str]) -> Answer:
        url = peer.rstrip("/") + path
        try:
            async with self._session.get(url, params=query, allow_redirects=False) as reply:
                return Answer(await reply.read(), reply.content_type, reply.status)
        except (aiohttp.ClientError, TimeoutError):
            return Answer.refusal(f"{peer} did not answer.")
