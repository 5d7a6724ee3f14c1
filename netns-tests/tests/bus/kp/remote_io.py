"""Modbus TCP remote I/O on pymodbus, at the port given.

Lines `N 0|1` on stdin set input N. Each change of a coil is printed. Register 0 sets a
watchdog in tenths of a second, which opens all coils unless register 1 keeps changing.
"""

import asyncio
import sys
import time

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

COILS, INPUTS, REGISTERS = 1, 2, 3


async def obey(server):
    while line := await asyncio.to_thread(sys.stdin.readline):
        number, value = map(int, line.split())
        await server.async_setValues(1, INPUTS, number - 1, [bool(value)])


async def watch(server):
    coils, feed, fed = [False] * 176, 0, time.monotonic()
    while True:
        await asyncio.sleep(0.005)
        now = await server.async_getValues(1, COILS, 0, 176)
        for number, (old, new) in enumerate(zip(coils, now), 1):
            if old != new:
                print(f"coil {number} {'closes' if new else 'opens'}", flush=True)
        coils = now
        limit, food = await server.async_getValues(1, REGISTERS, 0, 2)
        if food != feed:
            feed, fed = food, time.monotonic()
        elif limit and any(coils) and time.monotonic() - fed > limit / 10:
            print("the watchdog bites", flush=True)
            await server.async_setValues(1, COILS, 0, [False] * 176)


async def main():
    def bits(count):
        return [SimData(0, values=[False] * count, datatype=DataType.BITS)]

    def words():
        return [SimData(0, values=[0, 0], datatype=DataType.REGISTERS)]

    device = SimDevice(1, simdata=(bits(176), bits(1920), words(), words()))
    server = ModbusTcpServer(device, address=("127.0.0.1", int(sys.argv[1])))
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.gather(obey(server), watch(server))


asyncio.run(main())
