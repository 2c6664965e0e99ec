"""Services as real processes, on loopback."""

import asyncio
import json
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import psutil
import pytest

from scanpilot import ScanpilotError
from scanpilot.journal.reader import Journal
from scanpilot.stream.sockets import ANY_FREE_PORTS, Addresses
from tests.builders import command_line

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals or limits")


def free_addresses():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return Addresses(*(f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (first, second)))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


async def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.01)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def journaled_answers(folder):
    try:
        with Journal(folder) as journal:
            return sum(1 for _ in journal.cycles())
    except (ScanpilotError, KeyError):
        return 0


@contextmanager
def serving(folder, *options, addresses=ANY_FREE_PORTS, metrics="off", stderr=None):
    link = ("--scans", addresses[0], "--answers", addresses[1], "--metrics", metrics)
    command = command_line("serve", "--out", folder, *link, *options)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as service:
        try:
            yield service, re.findall(r"tcp://[\d.]+:\d+", service.stdout.readline())
        finally:
            service.terminate()


def fetch(url, **options):
    """Return a page's status and text."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, **options), timeout=20) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@contextmanager
def watching(folder, out, *options):
    """Yield the process, and the addresses of its metrics and its live page."""
    command = command_line("watch", folder, "--out", out, "--metrics", "127.0.0.1:0", "--dashboard", *options)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        try:
            yield watch, *re.findall(r"http://[\d.]+:\d+", "".join(watch.stdout.readline() for _ in range(3)))
        finally:
            watch.terminate()


@contextmanager
def receiving(failures=0):
    """Yield a webhook's address, and the list of what it has been sent. It refuses the first `failures`."""
    bodies, refusals = [], iter(range(failures))

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if is_taken := next(refusals, None) is None:
                bodies.append(body)
            self.send_response(204 if is_taken else 500)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/secret", bodies
        server.shutdown()
