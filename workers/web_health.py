#!/usr/bin/env python3
"""Exits with 0 if this host's web server answers and reaches Redis, else with 1. The image has no curl."""

import sys
from http.client import HTTPConnection, HTTPException

from fpcb_stream.errors import InputError
from fpcb_stream.settings import load_settings

_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}

if __name__ == "__main__":
    try:
        web = load_settings().web
        connection = HTTPConnection(_LOOPBACK_OF.get(web.host, web.host), web.port, timeout=10)
        connection.request("GET", "/healthz")
        status = connection.getresponse().status
    except (InputError, OSError, HTTPException) as error:
        sys.exit(f"error: {error}")
    if status != 200:
        sys.exit(f"error: /healthz answered {status}")
