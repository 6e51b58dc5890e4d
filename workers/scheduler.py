#!/usr/bin/env python3
"""Runs one scheduler: the same as `fpcb-stream scheduler`, with the same options."""

import sys

from fpcb_stream.cli.main import main

if __name__ == "__main__":
    main(["scheduler", *sys.argv[1:]])
