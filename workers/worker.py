#!/usr/bin/env python3
"""Runs one worker: the same as `fpcb-stream worker`, with the same options."""

import sys

from fpcb_stream.cli.main import main

if __name__ == "__main__":
    main(["worker", *sys.argv[1:]])
