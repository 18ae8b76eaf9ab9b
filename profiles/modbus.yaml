# Displays that take text in Modbus RTU holding registers, two characters to a register, by function 16.
# Sources: Ditel's DT manual for the defaults, and Applent's AT381x manual for the published frames.
description: Modbus RTU displays with text registers, such as the Ditel DT series
evidence: Published frames, and pymodbus as a peer. The default register rests on one source.

# The sources give no serial defaults, so set `baud` and `framing` to the display's.
serial: {baud: 9600, framing: 8N1}
addresses: {from: 1, to: 247, broadcast: 0}

settings:
  register:
    to: 65535
    default: 0x0101
    help: The first register, as on the wire. On a Ditel its high byte is the line and its low byte the column
  min_bytes:
    from: 2
    to: 246
    default: 4
    help: Shorter text is filled with 00. Set it to the display's length if old characters stay

text:
  max_length: 246   # Function 16 writes 123 registers at most.

frame:
  - {number: address}
  - body
  - {checksum: crc-16/modbus, order: little}

replies:
  success:
    - {number: address}
    - 10
    - {echo: register}
    - {echo: count}
    - {checksum: crc-16/modbus, order: little}
  refusals:
    Modbus exception:
      - {number: address}
      - 90
      - {name: code, any: 1}
      - {checksum: crc-16/modbus, order: little}

# There is no `probe`, since the sources name no read that these displays answer.
operations:
  show:
    pause: 10ms   # Silence ends a frame.
    send:
      - {name: function, bytes: 10}
      - {number: register, size: 2}
      - {name: count, length: data, unit: 2, size: 2}
      - {name: byte_count, length: data}
      - {name: data, parts: text, pad: {with: 00, at_least: min_bytes, multiple: 2}}

examples:
  - name: published, a write to an instrument and its reply
    address: 1
    settings: {register: 0x300D}
    send:
      - 10
      - {number: register, size: 2}
      - {name: count, length: data, unit: 2, size: 2}
      - {length: data}
      - {name: data, bytes: 00 01}
    bytes: 01 10 30 0D 00 01 02 00 01 56 8E
    success: 01 10 30 0D 00 01 9F 0A
  - name: built from the rules, HELLO on a Ditel's first line
    address: 1
    text: HELLO
    bytes: 01 10 01 01 00 03 06 48 45 4C 4C 4F 00 92 89
    success: 01 10 01 01 00 03 D0 34
    refusal: 01 90 02 CD C1
    noise: 01 10 30 0D 00 01 9F 0A
