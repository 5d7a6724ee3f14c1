"""The meters of a yard, as a pymodbus server on 127.0.0.1:5020.

Holding registers 0 to 3 read 0 and input registers 0 to 3 read 1200; others do not exist.
A line of stdin is a holding register and its next readings, of which the last one stays.
"""

import asyncio
import sys

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

READ_HOLDING = 3
scripts = {}


async def play(function, start, address, _count, registers, _written):
    if function == READ_HOLDING and scripts.get(address):
        registers[address - start] = scripts[address].pop(0)


def block(value, kind):
    return [SimData(0, count=4, values=value, datatype=kind)]


async def main():
    bits = [block(False, DataType.BITS) for _ in range(2)]
    words = [block(value, DataType.REGISTERS) for value in (0, 1200)]
    device = SimDevice(7, simdata=(*bits, *words), action=play)
    server = ModbusTcpServer(device, address=("127.0.0.1", 5020))
    await server.serve_forever(background=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        register, *readings = map(int, line.split())
        scripts[register] = readings


asyncio.run(main())
