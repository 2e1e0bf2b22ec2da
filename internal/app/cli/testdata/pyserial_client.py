"""Wake a BQ79600 and its BQ78706s with pyserial, address them, and print every cell in mV.

Usage: pyserial_client.py rfc2217://host:port MONITORS
"""

import sys
import time

import serial

BAUD, CELLS = 1_000_000, 13


def crc(data):
    total = 0xFFFF
    for byte in data:
        total ^= byte
        for _ in range(8):
            total = total >> 1 ^ (0xA001 if total & 1 else 0)
    return total


def send(command):
    frame = bytes.fromhex(command)
    port.write(frame + crc(frame).to_bytes(2, "little"))


def read(command, count, responses):
    """Return the device and the data of each response."""
    send(f"{command} {count - 1:02X}")
    for _ in range(responses):
        frame = port.read(count + 6)
        if len(frame) != count + 6 or crc(frame) != 0:
            sys.exit(f"{command}: got [{frame.hex(' ')}]")
        yield frame[1], frame[4:-2]


def dummy_read(command, responses):
    """The replies may be lost, and nothing may be sent while they could still come."""
    send(f"{command} 00")
    deadline = time.monotonic() + 1
    while port.in_waiting < 7 * responses and time.monotonic() < deadline:
        time.sleep(0.001)
    port.read(port.in_waiting)


def wait(seconds):
    """Let time pass at the chips: a reply shows that they have had all that went before."""
    list(read("80 00 2001", 1, 1))
    time.sleep(seconds)


monitors = int(sys.argv[2])
with serial.serial_for_url(sys.argv[1], baudrate=BAUD, timeout=10) as port:
    # A zero byte holds the line low for nine bit times: 2.75 ms. pyserial's
    # breaks last over 50 ms, which would shut the bridge down.
    port.baudrate = 3273
    port.write(b"\0")
    port.baudrate = BAUD
    time.sleep(0.25)

    send("90 00 0309 20")
    wait(0.0116 * monitors)
    # Dummy traffic brings the woken receivers into sync, first one way and then the other.
    for register in range(0x0343, 0x034B):
        send(f"B0 {register:04X} 00")
    send("D0 0309 01")
    for address in range(monitors + 1):
        send(f"D0 0306 {address:02X}")
    send(f"90 {monitors:02X} 0308 01")
    for register in range(0x0343, 0x034B):
        dummy_read(f"A0 {register:04X}", monitors)
    send(f"B0 0003 {CELLS - 6:02X}")
    send("B0 0311 05")
    wait(0.01)

    for device, data in list(read("A0 057E", 2 * CELLS, monitors)):
        for i in range(CELLS):
            print((device - 1) * CELLS + CELLS - i, int.from_bytes(data[2 * i : 2 * i + 2], "big") / 10)
