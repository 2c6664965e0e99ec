"""A process that sends back whatever it gets: the least that any service could take.

It prints its addresses.
"""

import os
import sys
import threading

import zmq


def _follow_parent() -> None:
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    context = zmq.Context()
    inbound, outbound = context.socket(zmq.SUB), context.socket(zmq.PUB)
    inbound.subscribe(b"")
    ports = [socket.bind_to_random_port("tcp://127.0.0.1") for socket in (inbound, outbound)]
    sys.stdout.write(" ".join(f"tcp://127.0.0.1:{port}" for port in ports) + "\n")
    sys.stdout.flush()
    threading.Thread(target=_follow_parent, daemon=True).start()
    while True:
        outbound.send_multipart(inbound.recv_multipart())
