#!/usr/bin/env python3
"""Runs one archiver: the same as `fpcb-stream archiver`, with the same options."""

import sys

from fpcb_stream.cli.main import main

if __name__ == "__main__":
    main(["archiver", *sys.argv[1:]])
