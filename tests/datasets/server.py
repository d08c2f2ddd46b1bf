"""A loopback server with PhysioNet's layout, which can be told to misbehave."""

import hashlib
import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.datasets.helpers import write_challenge


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.server.root / self.path.lstrip("/")
        self.server.requested.append(path.name)
        faults = self.server.faults[path.name]
        fault = faults.pop(0) if faults else None
        if isinstance(fault, int) or not path.is_file():
            self.send_error(fault or 404)
            return
        body = path.read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        flipped = body[:-2] + bytes([body[-2] ^ 1]) + body[-1:]
        self.wfile.write({"cut": body[: len(body) // 2], "flip": flipped, None: body}[fault])

    def log_message(self, *_):
        pass


@contextmanager
def serve_challenge(root, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folders = root / "twadb" / "1.0.0", root / "challenge-2008" / "1.0.0"
    write_challenge(*folders)
    for folder in folders:
        lines = [
            f"{hashlib.sha256(p.read_bytes()).hexdigest()} {p.name}\n" for p in folder.iterdir()
        ]
        (folder / "SHA256SUMS.txt").write_text("".join(lines))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.root, server.requested, server.faults = root, [], defaultdict(list)
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
