"""HTTP on loopback, within the test's own process."""

import ssl
import threading
from collections.abc import Callable
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.request import ProxyHandler, build_opener

direct = build_opener(ProxyHandler({}))
"""Opens a URL without the proxy that the environment may name."""


def start_server(
    stack: ExitStack, answer: Callable[[str], tuple[int, str]], content_type: str, tls: ssl.SSLContext | None = None
) -> int:
    """Returns the port. Until `stack` closes, a GET gets the status and text of `answer` for its path and query."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            status, text = answer(self.path)
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, format: str, *args: Any) -> None:
            """Keeps a line per request out of the test's output."""

    server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    stack.callback(server.shutdown)
    return server.server_port
