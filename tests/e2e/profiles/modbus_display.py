"""A Modbus RTU display made of pymodbus: unit 7, with 16 holding registers from 0x0101.

It prints the path of its serial port, and then its registers as text whenever they change.
"""

import asyncio
import os
import tty

from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

UNIT = 7
FIRST_REGISTER = 0x0101
REGISTERS = 16
READ_HOLDING_REGISTERS = 3


def null_modem_cable() -> tuple[str, str]:
    """Joins two pseudo-terminals, and returns their paths."""
    (left, left_port), (right, right_port) = os.openpty(), os.openpty()

    def carry(source: int, target: int) -> None:
        os.write(target, os.read(source, 1024))

    for port in (left_port, right_port):
        tty.setraw(port)
    loop = asyncio.get_running_loop()
    loop.add_reader(left, carry, left, right)
    loop.add_reader(right, carry, right, left)
    return os.ttyname(left_port), os.ttyname(right_port)


async def main() -> None:
    own_port, agent_port = null_modem_cable()
    registers = SimData(FIRST_REGISTER, count=REGISTERS, values=0, datatype=DataType.REGISTERS)
    server = ModbusSerialServer(SimDevice(UNIT, simdata=[registers]), port=own_port, baudrate=9600)
    await server.serve_forever(background=True)
    print("port", agent_port, flush=True)
    shown = ""
    while True:
        values = await server.async_getValues(UNIT, READ_HOLDING_REGISTERS, FIRST_REGISTER, REGISTERS)
        text = b"".join(int(value).to_bytes(2, "big") for value in values).rstrip(b"\0").decode()
        if text != shown:
            shown = text
            print(f"shows <{text}>", flush=True)
        await asyncio.sleep(0.02)


asyncio.run(main())
