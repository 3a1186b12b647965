"""A small Madrigal site on loopback, which answers as the real server does and misbehaves on request."""

import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

USER = {"user_name": "A Tester", "user_email": "a+b@example.org", "user_affiliation": "R&D, Tromsø"}
INSTRUMENTS = """\
Millstone Hill IS Radar,30,mlh,42.619000,288.510000,0.146000,Incoherent Scatter Radars,A,a@example.org
Millstone Hill UHF Zenith Antenna,32,mlh,42.619000,288.510000,0.146000,Incoherent Scatter Radars,A,a@example.org
EISCAT Tromso UHF IS radar,72,tro,69.583000,19.210000,0.030000,Incoherent Scatter Radars,A,a@example.org
"""


@dataclass
class File:
    path: str
    content: bytes
    kindat: int = 6400
    category: int = 1
    status: str = "final"
    permission: int = 0
    time: str = "2021-04-01 00:00:00"


@dataclass
class Experiment:
    files: list[File]
    start: datetime = datetime(2021, 3, 9, 8, 5)
    end: datetime = datetime(2021, 3, 9, 20)
    kinst: int = 72
    name: str = "a &quot;beata&quot; run"
    local: int = 1
    changed: int = 1617235200


@dataclass
class Reply:
    body: object = b""
    """Bytes, text, or an iterable of bytes, which is sent without a length."""
    status: int = 200
    headers: dict = field(default_factory=dict)


class Site:
    def __init__(self, port, prefix):
        self.url, self.prefix, self.services = f"http://127.0.0.1:{port}{prefix}", prefix, prefix
        self.front_page = '<html>\n<!-- for the API: "/accessData.cgi" -->\n</html>'
        self.experiments, self.requests, self.headers = [], [], []
        self.instead = {}
        """By service: a Reply for all its requests, or a list for the next ones, where None is the true reply."""
        self.closing = threading.Event()

    def asked(self, service):
        return [query for name, query in self.requests if name == service]

    def fetched(self):
        """The paths asked for since the last call."""
        paths = [query["fileName"][0] for query in self.asked("getMadfile.cgi")]
        self.requests.clear()
        return paths

    def stalling(self, beginning):
        yield beginning
        self.closing.wait(60)

    def _experiments(self, query):
        parts = ("year", "month", "day", "hour", "min", "sec")
        start, end = (datetime(*(int(query[side + part][0]) for part in parts)) for side in ("start", "end"))
        for number, e in enumerate(self.experiments, 100):
            if e.start <= end and e.end >= start and {"0", str(e.kinst)} & set(query["code"]):
                period = ",".join(map(str, (*e.start.timetuple()[:6], *e.end.timetuple()[:6])))
                site = "2,Here" if e.local else "3,Yonder"
                about = f"{number},{self.url}/madtoc/x,{e.name},{site},{e.kinst},Radar"
                yield f"{about},{period},{e.local},P,p@q,{e.changed},0\n"

    def _true_reply(self, service, query):
        files = [file for experiment in self.experiments for file in experiment.files]
        if service == "getInstrumentsService.py":
            return Reply(INSTRUMENTS)
        if service == "getExperimentsService.py":
            return Reply("".join(self._experiments(query)))
        if service == "getExperimentFilesService.py":
            own = self.experiments[int(query["id"][0]) - 100].files
            return Reply(
                "".join(f"{f.path},{f.kindat},Kind,{f.category},{f.status},{f.permission},None\n" for f in own)
            )
        if service == "listFileTimesService.py":
            below = [file for file in files if file.path.startswith(query["expDir"][0] + "/")]
            return Reply("\n\n" + "".join(f"'{f.path.removeprefix('/opt/madrigal/')}', {f.time}\n" for f in below))
        if service == "getMadfile.cgi":
            if not {"user_fullname", "user_email", "user_affiliation"} <= set(query):
                return Reply("<h1>Server Error (500)</h1>", 500)
            found = [file.content for file in files if [file.path] == query["fileName"] and query["fileType"] == ["-2"]]
            return Reply(found[0] if found else "<p>fileName not allowed</p>")
        return Reply(self.front_page) if service == "" else Reply("Not Found", 404)

    def answer(self, target):
        parts = urlsplit(target)
        service = "" if parts.path.rstrip("/") == self.prefix else parts.path.removeprefix(f"{self.services}/")
        self.requests.append((service, query := parse_qs(parts.query)))
        instead = self.instead.get(service)
        if isinstance(instead, list):
            instead = instead.pop(0) if instead else None
        return instead or self._true_reply(service, query)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.site.headers.append(self.headers)
        reply = self.server.site.answer(self.path)
        body = reply.body.encode() if isinstance(reply.body, str) else reply.body
        length = {"Content-Length": len(body)} if isinstance(body, bytes) else {}
        with suppress(ConnectionError):
            self.send_response(reply.status)
            for name, value in ({"Content-Type": "text/html"} | length | reply.headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            for chunk in [body] if length else body:
                self.wfile.write(chunk)

    def log_message(self, *_):
        pass


@contextmanager
def madrigal_site(prefix="", tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.site = Site(server.server_port, prefix)
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
            server.site.url = server.site.url.replace("http:", "https:")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.site
        finally:
            server.site.closing.set()
            server.shutdown()
