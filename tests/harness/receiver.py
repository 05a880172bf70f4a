"""A receiver of webhooks on loopback, which keeps what it is sent."""

import base64
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "whsec_" + base64.b64encode(b"a secret that only tests use").decode()


class Receiver(ThreadingHTTPServer):
    """`requests[path]` lists each (headers, body). `answers[path]` takes those, and gives the status."""

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.settings = {"webhook_hosts": self.address, "webhook_secret": SECRET}
        self.requests, self.answers = defaultdict(list), {}

    def url(self, path):
        return f"http://{self.address}{path}"

    def handle_error(self, *_):
        """Senders are killed while they are connected."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
        if len(body) == length:
            self.server.requests[self.path].append((dict(self.headers), body))
            self.send_response(self.server.answers.get(self.path, lambda *_: 204)(self.headers, body))
            self.send_header("Location", "/redirected")
            self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass
