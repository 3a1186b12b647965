"""HTTP with one site and no other: bounded replies, and retries of the faults that may pass."""

import html
import ipaddress
import re
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, count
from typing import Any, Self, TypeVar

import httpx

from ....config import VERSION
from ....config.errors import IonodbError, UsageError
from ....config.settings.download import DownloadSettings, check_url

T = TypeVar("T")
Query = Mapping[str, Any]

_MOST_REDIRECTS = 5
_CONNECT_SECONDS = 30.0
_LONGEST_WAIT_SECONDS = 300.0
_LEAST_BYTES = 1024  # in each span of the time-out
_PIECE_BYTES = 2**20
_GZIP = b"\x1f\x8b"


class SiteFault(IonodbError):
    """The site did not give what was asked for."""


class PassingFault(SiteFault):
    """The same request is worth making again."""

    def __init__(self, message: str, wait_seconds: float = 0.0) -> None:
        super().__init__(message)
        self.wait_seconds = wait_seconds


def quoted(reply: str | bytes) -> str:
    """The gist of a site's own words, on one line. Of a traceback, that is its end."""
    text = reply[:65536].decode(errors="replace") if isinstance(reply, bytes) else reply[:65536]
    words = " ".join(html.unescape(re.sub(r"<[^<>]*>", " ", text)).split())
    if len(words) > 200:
        words = f"...{words[-200:]}" if 'File "' in words else f"{words[:200]}..."
    return repr(words) if words else "nothing"


def take_head(chunks: Iterator[bytes], n_bytes: int) -> bytes:
    """At least so many bytes, unless there are fewer."""
    head = bytearray()
    while len(head) < n_bytes and (chunk := next(chunks, None)) is not None:
        head += chunk
    return bytes(head)


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """By content, since Madrigal sends gzip unannounced; and in pieces, which httpx's own decoder does not bound."""
    head = take_head(chunks, len(_GZIP))
    if not head.startswith(_GZIP):
        yield from chain([head], chunks)
        return
    inflater, barren = zlib.decompressobj(31), 0
    for chunk in chain([head], chunks):
        barren += len(chunk)
        while chunk:
            if inflater.eof:
                inflater = zlib.decompressobj(31)
            if piece := inflater.decompress(chunk, _PIECE_BYTES):
                barren = 0
                yield piece
            chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        if barren > _PIECE_BYTES:
            raise SiteFault("the reply is gzip that holds nothing")
    yield inflater.flush()
    if not inflater.eof:
        raise PassingFault("the reply's gzip is cut short")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_url(text: str) -> httpx.URL:
    try:
        check_url(text)
        url = httpx.URL(text)
        url.host.encode("idna")
    except (ValueError, httpx.InvalidURL):
        raise UsageError(
            "give the address of a Madrigal site's front page, as in https://example.org/madrigal"
        ) from None
    return url


def shown(url: httpx.URL) -> str:
    """Without a password, or the user's details that a query holds."""
    return f"{url.scheme}://{url.netloc.decode()}{url.raw_path.decode().partition('?')[0]}".rstrip("/")


class Connection:
    def __init__(self, url: str, settings: DownloadSettings, on_retry: Callable[[str], None]) -> None:
        given = parse_url(url)
        self.url = given.copy_with(username=None, password=None)
        self._settings, self._on_retry = settings, on_retry
        try:
            self._client = httpx.Client(
                auth=(given.username, given.password) if given.userinfo else None,
                headers={"User-Agent": f"ionodb/{VERSION}", "Accept-Encoding": "identity"},
                timeout=httpx.Timeout(
                    settings.timeout_seconds, connect=min(settings.timeout_seconds, _CONNECT_SECONDS)
                ),
                # A transport of our own turns the environment's proxies off: their loopback is not ours.
                transport=httpx.HTTPTransport() if _is_loopback(given.host) else None,
            )
        except (ImportError, ValueError, OSError, httpx.InvalidURL) as error:  # their words may hold a password
            raise IonodbError(
                f"the environment's proxy or certificates cannot be used ({type(error).__name__}). Check http_proxy, "
                "https_proxy, all_proxy, no_proxy and SSL_CERT_FILE. A SOCKS proxy needs `pip install socksio`"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def within_site(self, base: httpx.URL, reference: str) -> httpx.URL:
        """Where a redirect or a link leads. The only move that is allowed is from HTTP up to HTTPS."""
        try:
            target = base.join(reference)
            same_place = (target.host, target.port) == (base.host, base.port)
        except (httpx.InvalidURL, ValueError):
            raise SiteFault(f"the site leads on to {quoted(reference)}, which is no address") from None
        if not same_place or target.scheme not in (base.scheme, "https"):
            raise SiteFault(
                f"the site leads on to another, {quoted(shown(target))}, which was not contacted. "
                "If you trust that one, give its address"
            )
        return target.copy_with(username=None, password=None)

    def _paced(self, response: httpx.Response) -> Iterator[bytes]:
        """A trickle would never meet the time-out of a single read."""
        since, n_bytes = time.monotonic(), 0
        for chunk in response.iter_raw():
            n_bytes += len(chunk)
            if n_bytes >= _LEAST_BYTES:
                since, n_bytes = time.monotonic(), 0
            elif time.monotonic() - since > self._settings.timeout_seconds:
                raise httpx.ReadTimeout("a trickle")
            yield chunk

    def _refusal(self, response: httpx.Response) -> SiteFault:
        status, words = response.status_code, take_head(_inflated(self._paced(response)), 4096)
        message = f"the site answered HTTP {status}{f', {quoted(words)}' if words.strip() else ''}"
        if status in (408, 425, 429) or (status >= 500 and status != 501):
            asked = response.headers.get("Retry-After", "")
            return PassingFault(message, float(asked) if re.fullmatch("[0-9]{1,9}", asked) else 0.0)
        return SiteFault(message)

    def _fault(self, error: Exception) -> SiteFault:
        if isinstance(error, httpx.ConnectTimeout):
            return PassingFault("cannot connect: timed out")
        if isinstance(error, httpx.TimeoutException):
            return PassingFault(f"the site stalled for {self._settings.timeout_seconds:g} s (download.timeout_seconds)")
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return SiteFault(f"the site's certificate is not trusted ({error}). SSL_CERT_FILE names those that are")
        if isinstance(error, httpx.ConnectError | httpx.ProxyError):
            return PassingFault(f"cannot connect: {error}")
        return PassingFault(f"the reply is broken: {str(error)[:200] or type(error).__name__}")

    @contextmanager
    def reply(self, url: httpx.URL, query: Query | None = None) -> Iterator[Iterator[bytes]]:
        """The body of a reply with status 200, as it arrives. One try."""
        try:
            url = url.copy_with(params=query) if query else url
            for _ in range(_MOST_REDIRECTS + 1):
                with self._client.stream("GET", url) as response:
                    if response.has_redirect_location:
                        url = self.within_site(url, response.headers["Location"])
                        continue
                    if response.status_code != 200:
                        raise self._refusal(response)
                    self.url = self.url.copy_with(scheme=url.scheme)
                    yield _inflated(_inflated(self._paced(response)))  # a gzip file may be compressed again on its way
                    return
        except (httpx.HTTPError, zlib.error) as error:
            raise self._fault(error) from None
        except (httpx.InvalidURL, UnicodeError) as error:
            raise SiteFault(f"the site named what cannot be asked for: {quoted(str(error))}") from None
        raise SiteFault(f"the site redirects more than {_MOST_REDIRECTS} times")

    def text(self, url: httpx.URL, query: Query | None, most_bytes: int) -> str:
        with self.reply(url, query) as chunks:
            body = take_head(chunks, most_bytes + 1)
        if len(body) > most_bytes:
            raise SiteFault(f"the reply is over {most_bytes / 2**20:g} MiB, and was broken off")
        return body.decode("utf-8-sig", errors="replace")

    def patiently(self, what: str, attempt: Callable[[], T]) -> T:
        for failures in count():
            try:
                return attempt()
            except PassingFault as fault:
                if failures == self._settings.retries or fault.wait_seconds > _LONGEST_WAIT_SECONDS:
                    raise
                wait = min(max(self._settings.retry_seconds * 2**failures, fault.wait_seconds), _LONGEST_WAIT_SECONDS)
                self._on_retry(f"{what}: {fault}; trying again in {wait:g} s")
                time.sleep(wait)
        raise AssertionError
