"""A helper that sends back whatever it gets: the least that any service could take."""

import zmq

from scanpilot.helper_processes import Parent

HOST = "tcp://127.0.0.1"


def serve_echo(parent: Parent) -> None:
    """Reply with the addresses for scans and for answers, and echo until stopped."""
    context = zmq.Context()
    inbound = context.socket(zmq.SUB)
    outbound = context.socket(zmq.PUB)
    inbound.subscribe(b"")
    parent.reply([f"{HOST}:{socket.bind_to_random_port(HOST)}" for socket in (inbound, outbound)])
    while True:
        outbound.send_multipart(inbound.recv_multipart())
