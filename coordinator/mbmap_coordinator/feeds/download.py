"""Gets all of a feed's pages, or fails. Its key goes where it belongs and nowhere else."""

import asyncio
import contextlib
import os
from collections.abc import Awaitable, Callable, Iterable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

import httpx

from mbmap.errors import InputError, MbmapError
from mbmap.files.documents import MAX_BYTES, read_bytes, unpack
from mbmap.protocol.codec import digest
from mbmap_coordinator.feeds.formats import read_page
from mbmap_coordinator.feeds.notice import Linked, Page, Skipped
from mbmap_coordinator.feeds.settings import Source

MAX_PAGES = 1000
MAX_LINKED = 5000
MAX_REDIRECTS = 5
AT_ONCE = 4  # requests for linked records

T = TypeVar("T")
_GONE = (404, 410)
_VALIDATORS = {"etag": "if-none-match", "last-modified": "if-modified-since"}


class DownloadError(MbmapError):
    """A download has failed, and may be tried again."""

    def __init__(self, cause: str, wait_s: float = 0.0, status: int = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s  # as the server asked
        self.status = status


class Answer(NamedTuple):
    """One document, as the server sent it."""

    url: httpx.URL  # after redirects
    data: bytes
    conditions: dict[str, str]  # the headers that ask whether it has changed
    next_page: str


class Site:
    """The server of a feed."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._key = os.environ.get(source.key_env, "").strip() if source.key_env else ""
        if source.key_env and not (self._key and self._key.isascii() and self._key.isprintable()):
            raise InputError(f"the environment variable {source.key_env} must hold the feed's key")
        try:
            self.home = httpx.URL(source.url)
        except (httpx.InvalidURL, ValueError) as error:
            raise InputError(f"the feed's URL is not valid: {error}") from None

    def follow(self, page: httpx.URL, link: str) -> httpx.URL:
        """A document may lead only to where the user has pointed us."""
        try:
            url = page.join(link)
        except (httpx.InvalidURL, ValueError):
            raise DownloadError(f"{link[:60]!r} is not an address") from None
        if page.scheme == "https" and url.scheme == "http" and url.port is None:
            url = url.copy_with(scheme="https")  # a server behind a proxy does not know its own
        is_named = url.host in map(str.lower, self._source.other_hosts)
        if not (_origin(url) == _origin(page) or self._is_home(url) or is_named):
            raise DownloadError(f"{shown(url)} is on another site, which is not in other_hosts")
        if page.scheme == "https" != url.scheme:
            raise DownloadError(f"{shown(url)} is not https")
        return url

    def headers(self, url: httpx.URL) -> dict[str, str]:
        if not self._is_home(url):
            return {}
        name = self._source.key_header
        return self._source.headers | ({name: self._key} if name and self._key else {})

    def keyed(self, url: httpx.URL) -> httpx.URL:
        if not self._is_home(url):
            return url
        if self._key and not self._source.key_header:
            url = url.copy_set_param(self._source.key_parameter, self._key)
        return url.copy_with(userinfo=self.home.userinfo) if self.home.userinfo else url

    def without_key(self, text: str) -> str:
        return text.replace(self._key, "...") if self._key else text

    def _is_home(self, url: httpx.URL) -> bool:
        home = self.home
        return _origin(url) in (_origin(home), ("https", home.host, home.port))


class Visit:
    """The requests of one download, which share a limit on their size."""

    def __init__(self, site: Site, client: httpx.AsyncClient) -> None:
        self._site, self._client, self._bytes_left = site, client, MAX_BYTES

    async def get(self, url: httpx.URL, conditions: dict[str, str]) -> Answer | None:
        """None if it has not changed."""
        name = shown(url)
        for _ in range(MAX_REDIRECTS + 1):
            headers = self._site.headers(url) | conditions
            request = self._client.build_request("GET", self._site.keyed(url), headers=headers)
            async with contextlib.aclosing(await self._client.send(request, stream=True)) as reply:
                if reply.status_code == 304 and conditions:
                    return None
                if not reply.has_redirect_location:
                    return await self._answer(url, reply, name)
                before, url = url, url.join(reply.headers["location"])
                if before.scheme == "https" != url.scheme:
                    raise DownloadError(f"{name}: it redirects from https to {url.scheme}")
        raise DownloadError(f"{name}: it redirects more than {MAX_REDIRECTS} times")

    def count(self, size: int, name: str) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise DownloadError(f"{name}: the feed is larger than {MAX_BYTES:,} bytes")

    async def _answer(self, url: httpx.URL, reply: httpx.Response, name: str) -> Answer:
        if (status := reply.status_code) not in (200, 203):
            cause = f"{name}: the server answers {status} {httpx.codes.get_reason_phrase(status)}"
            raise DownloadError(cause.strip(), _wait_s(reply), status)
        body = bytearray()
        async for chunk in reply.aiter_raw():  # httpx would unpack it without a limit
            self.count(len(chunk), name)
            body += chunk
        room = self._bytes_left + len(body)
        # A .gz file may be packed once more for the way.
        data = unpack(unpack(bytes(body), name, room), name, room)
        self.count(len(data) - len(body), name)
        known = {ask: reply.headers.get(tag, "") for tag, ask in _VALIDATORS.items()}
        conditions = {ask: value for ask, value in known.items() if value and value.isascii()}
        more = reply.links.get("next", {}).get("url") or reply.headers.get("x-next", "")
        return Answer(url, data, conditions, more)


def _visiting(source: Source, site: Site, work: Callable[[Visit], Awaitable[T]]) -> T:
    async def visit() -> T:
        headers = {"accept-encoding": "gzip", "user-agent": "mbmap"}
        async with httpx.AsyncClient(headers=headers, timeout=None) as client:
            return await work(Visit(site, client))

    try:
        return asyncio.run(asyncio.wait_for(visit(), source.timeout_s))
    except MbmapError as error:
        error.args = (site.without_key(str(error)),)
        raise
    except TimeoutError:
        cause = f"no whole answer within {source.timeout_s:g} s"
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, OverflowError, OSError) as error:
        cause = str(error) or type(error).__name__
    raise DownloadError(site.without_key(f"{shown(site.home)}: {cause}"))


def download(source: Source, site: Site) -> tuple[bytes, str]:
    """A source that is one document, and what to call it."""
    if source.file:
        return read_bytes(Path(source.file)), source.file
    answer = _visiting(source, site, lambda visit: visit.get(site.home, {}))
    assert answer  # only conditions can bring none
    return answer.data, shown(site.home)


class _Copy(NamedTuple):
    """A page as it was last read, and what tells whether it has changed."""

    page: Page
    fingerprint: bytes
    size: int
    answer: Answer  # without its data
    stamp: str = ""  # of the index's entry that led to it


class Downloader:
    """Reads a feed's pages. One that is as it was last time comes back as the same object."""

    def __init__(self, source: Source) -> None:
        self._source, self._site = source, Site(source)
        self._copies: dict[httpx.URL, _Copy] = {}

    def pages(self) -> list[Page]:
        home = self._site.home
        if path := self._source.file:
            copy = self._read(home, Answer(home, read_bytes(Path(path)), {}, ""), path)
            self._copies = {home: copy}
            return [copy.page, *_unread(copy.page.linked)]
        return _visiting(self._source, self._site, self._download)

    async def _download(self, visit: Visit) -> list[Page]:
        copies = await self._paged(visit)
        pages = [copy.page for copy in copies.values()]
        wanted: dict[httpx.URL, Linked] = {}
        for copy in copies.values():
            for record in copy.page.linked:
                try:
                    wanted[self._site.follow(copy.answer.url, record.address)] = record
                except DownloadError as error:
                    pages.append(self._skipping(record, error))
        if len(wanted) > MAX_LINKED:
            raise DownloadError(f"{shown(self._site.home)}: it has over {MAX_LINKED:,} links")
        self._copies = {url: own for url, own in self._copies.items() if url in wanted} | copies
        return pages + await self._linked(visit, wanted)

    async def _paged(self, visit: Visit) -> dict[httpx.URL, _Copy]:
        copies: dict[httpx.URL, _Copy] = {}
        waiting = [self._site.home]
        for url in waiting:
            copies[url] = copy = await self._fetch(visit, url)
            links = filter(None, (*copy.page.more, copy.answer.next_page, _stepped(url, copy.page)))
            more = dict.fromkeys(self._site.follow(copy.answer.url, link) for link in links)
            if len(waiting) + len(more) > MAX_PAGES or (more and more.keys() <= copies.keys()):
                raise DownloadError(f"{shown(url)}: its pages loop, or are over {MAX_PAGES:,}")
            waiting += (one for one in more if one not in waiting)
        return copies

    async def _linked(self, visit: Visit, wanted: dict[httpx.URL, Linked]) -> list[Page]:
        """A dead link or a bad document costs one record. A failing server fails the download."""
        pages: dict[httpx.URL, Page] = {}
        waiting = iter(wanted.items())

        async def work() -> None:
            for url, record in waiting:
                try:
                    copy = await self._fetch(visit, url, record.stamp)
                    # Kept even if the rest fails, so that a long index is read at last.
                    self._copies[url], pages[url] = copy._replace(stamp=record.stamp), copy.page
                except (InputError, DownloadError) as error:
                    if isinstance(error, DownloadError) and error.status not in _GONE:
                        raise
                    old = self._copies.get(url)
                    pages[url] = old.page if old else self._skipping(record, error)

        workers = [asyncio.create_task(work()) for _ in range(AT_ONCE)]
        try:
            await asyncio.gather(*workers)
        finally:
            for worker in workers:
                worker.cancel()
        return [page for url in wanted for page in (pages[url], *_unread(pages[url].linked))]

    async def _fetch(self, visit: Visit, url: httpx.URL, stamp: str = "") -> _Copy:
        old = self._copies.get(url)
        is_known = old and stamp and stamp == old.stamp
        if not is_known and (answer := await visit.get(url, old.answer.conditions if old else {})):
            return self._read(url, answer, shown(url))
        assert old  # only its conditions can bring no answer
        visit.count(old.size, shown(url))
        return old

    def _read(self, url: httpx.URL, answer: Answer, name: str) -> _Copy:
        old, fingerprint = self._copies.get(url), digest(answer.data)
        if old and old.fingerprint == fingerprint:
            page = old.page
        else:
            zone, fields = self._source.zone, self._source.fields
            page = read_page(answer.data, name, zone, fields, old.page if old else None)
        return _Copy(page, fingerprint, len(answer.data), answer._replace(data=b""))

    def _skipping(self, record: Linked, error: MbmapError) -> Page:
        return Page("", skipped=[Skipped(record.id, self._site.without_key(str(error)), True)])


def _stepped(url: httpx.URL, page: Page) -> str:
    """The next page's address, where pages are asked for by their first record's number."""
    if not page.step:
        return ""
    parameter, count = page.step
    offset = url.params.get(parameter, "0")
    return str(url.copy_set_param(parameter, (int(offset) if offset.isdecimal() else 0) + count))


def _unread(records: Iterable[Linked]) -> list[Page]:
    reason = "it is only a link, which is followed when the feed is given by its URL"
    return [Page("", skipped=[Skipped(record.id, reason, True)]) for record in records]


def shown(url: httpx.URL) -> str:
    """Without the password and the query, where keys are kept."""
    return f"{url.scheme}://{url.netloc.decode()}{url.path}"[:120]


def _origin(url: httpx.URL) -> tuple[str, str, int | None]:
    return url.scheme, url.host, url.port


def _wait_s(response: httpx.Response) -> float:
    asked = response.headers.get("retry-after", "")
    try:
        if asked.isdecimal():
            return float(asked)
        return (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError, OverflowError):
        return 0.0
