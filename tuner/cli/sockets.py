"""Taking a port, for the commands that serve."""

import os
import socket

from tuner.errors import TunerError


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise TunerError(f"cannot listen on {host}, port {port} ({cause}); choose another with --port") from None
