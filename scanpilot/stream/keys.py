"""ZeroMQ CURVE: key files, and sockets that admit only the listed keys."""

import asyncio
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import zmq
from zmq.auth import create_certificates, load_certificate
from zmq.auth.base import Authenticator

from scanpilot.errors import InputError, OutputError
from scanpilot.formats.output import make_folder, refuse_to_overwrite

DOMAIN = "scanpilot"
STOP_ADDRESS = "inproc://scanpilot.guard.stop"
KEY_CHARACTERS = 40


class Keys(NamedTuple):
    """One side's pair. A service has `allowed` clients, and a client the `service`'s public key."""

    public: bytes
    secret: bytes
    allowed: frozenset[bytes] = frozenset()
    service: bytes | None = None

    def callback(self, _domain: str, key: bytes) -> bool:
        """ZeroMQ's authenticator asks this about each client."""
        return key in self.allowed


def make_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.key, which may be handed out, and NAME.key_secret, which only its owner can read."""
    if Path(name).name != name:
        raise OutputError(f"a key's name cannot be a path such as '{name}': give the folder with --out")
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    refuse_to_overwrite([public, secret], force=None)
    make_folder(folder)
    try:
        secret.touch(0o600, exist_ok=False)
        create_certificates(folder, name)
    except OSError as error:
        raise OutputError(f"cannot write keys in {folder}: {error.strerror}") from None
    return public, secret


def _read(path: str | os.PathLike[str], needs_secret: bool) -> tuple[bytes, bytes]:
    try:
        public, secret = load_certificate(path)
    except (OSError, ValueError):
        raise InputError(f"{path}: this is not a readable key file; `scanpilot keys` makes them") from None
    if needs_secret and not secret:
        raise InputError(f"{path}: this is a public key; give the .key_secret file")
    if len(public) != KEY_CHARACTERS or (secret and len(secret) != KEY_CHARACTERS):
        raise InputError(f"{path}: the key is damaged")
    return public, secret or b""


def service_keys(secret_file: Path, allowed: Iterable[Path]) -> Keys:
    """Each of `allowed` is a public key's file, or a folder of them."""
    files = [file for path in allowed for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])]
    if not files:
        raise InputError("no client is allowed: give --allow a public key, or a folder of .key files")
    return Keys(
        *_read(secret_file, needs_secret=True),
        allowed=frozenset(_read(file, needs_secret=False)[0] for file in files),
    )


def client_keys(
    secret_file: str | os.PathLike[str] | None, service_file: str | os.PathLike[str] | None
) -> Keys | None:
    if secret_file and service_file:
        return Keys(
            *_read(secret_file, needs_secret=True), service=_read(service_file, needs_secret=False)[0]
        )
    if secret_file or service_file:
        raise InputError("a client needs both its own secret key and the service's public key")
    return None


class Guard:
    """Answers ZeroMQ's question about each new client, on a thread of its own.

    pyzmq's ThreadAuthenticator makes the platform's usual event loop, which on Windows cannot watch
    sockets. This one waits on ZeroMQ's own poller.
    """

    def __init__(self, context: "zmq.Context[Any]", keys: Keys) -> None:
        self._authenticator = Authenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(DOMAIN, keys)
        self._stop_sender = context.socket(zmq.PAIR)
        self._stop_receiver = context.socket(zmq.PAIR)
        self._stop_sender.bind(STOP_ADDRESS)
        self._stop_receiver.connect(STOP_ADDRESS)
        self._thread = threading.Thread(target=self._answer, name="scanpilot-keys", daemon=True)
        self._thread.start()

    def _answer(self) -> None:
        questions = self._authenticator.zap_socket
        poller = zmq.Poller()
        for socket in (questions, self._stop_receiver):
            poller.register(socket, zmq.POLLIN)
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            while self._stop_receiver not in dict(poller.poll()):
                runner.run(self._authenticator.handle_zap_message(questions.recv_multipart()))

    def stop(self) -> None:
        self._stop_sender.send(b"")
        self._thread.join()
        self._stop_sender.close(0)
        self._stop_receiver.close(0)
        self._authenticator.stop()


def secure(context: "zmq.Context[Any]", sockets: Iterable["zmq.Socket[bytes]"], keys: Keys) -> Guard | None:
    """Encrypt the sockets. For a service, return the guard, which must be stopped with them."""
    guard = Guard(context, keys) if keys.service is None else None
    for socket in sockets:
        socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
        if keys.service:
            socket.curve_serverkey = keys.service
        else:
            socket.curve_server, socket.zap_domain = True, DOMAIN.encode()
    return guard
