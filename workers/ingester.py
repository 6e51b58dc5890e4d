#!/usr/bin/env python3
"""Runs one ingester: the same as `fpcb-stream ingester`, with the same options."""

import sys

from fpcb_stream.cli.main import main

if __name__ == "__main__":
    main(["ingester", *sys.argv[1:]])
