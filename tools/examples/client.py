#!/usr/bin/env python3
"""Sends one telegram through a running daemon, then prints those that come for service 1.

Usage: client.py SOCKET NODE TEXT
"""

import socket
import sys


def main(path: str, node: str, text: str) -> int:
    with socket.socket(socket.AF_UNIX) as door:
        door.connect(path)
        payload = text.encode().hex() or "-"
        door.sendall(f"en2 1\nbind 1 1\nsend 2 {node} 1 {payload}\n".encode())

        for line in door.makefile(encoding="utf-8"):
            match line.split():
                case ["ok", "2", outcome]:
                    print(outcome, flush=True)
                case ["telegram", _service, sender, data]:
                    said = bytes.fromhex(data.strip("-")).decode(errors="replace")
                    print(f"node {sender} says {said}", flush=True)
                case ["error", _id, _code, *reason]:
                    print(*reason, file=sys.stderr)
                    return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 4 else __doc__)
