# Lumen C-Power 5200 controller cards, on their serial port. Their TCP port has another wrapper.
# The 1200's manual has neither the sub-command 12, which carries the text here, nor any effect past 0C.
# Sources: a transcription of the maker's manual, micolous/ledsign, and three other public drivers.
description: Lumen C-Power 5200 LED controller cards
evidence: A manual and published frames. Replies, brightness and the clock rest on one source.

serial: {baud: 115200, framing: 8N1}
addresses: {from: 1, to: 254, broadcast: 255}

settings:
  window: {to: 7, default: 0, help: The card's window that takes the text}
  font_size: {to: 7, default: 2, help: "0 to 7 are 8, 12, 16, 24, 32, 40, 48 and 56 dots"}
  stay: {to: 65535, default: 3, help: Seconds that the card holds each screen}

text:
  charset: gbk
  line_break: 0D
  max_length: 512   # The sources give no limit for one packet.

# The first name of each kind is the default.
styles:
  effect: {static: 00, scroll: 0E, scroll_left: 0B, blink: 0D}
  align: {center: 01, left: 00, right: 02}
  # The manual's fastest is 1, but the published frames have 0. The steps between are ours.
  speed: {fastest: 00, fast: 02, normal: 05, slow: 0A, slowest: 14}
  color:
    red: FF 00 00
    green: 00 FF 00
    yellow: FF FF 00
    orange: FF 80 00
    blue: 00 00 FF
    cyan: 00 FF FF
    magenta: FF 00 FF
    white: FF FF FF

frame:
  - A5
  - escape: &escapes {A5: AA 05, AA: AA 0A, AE: AA 0E}
    parts:
      - name: packet
        parts:
          - 68 32
          - {number: address}
          - {slot: command}
          - {name: wants_reply, bytes: 01}
          - body
      - {checksum: sum16, of: packet, order: little}
  - AE

# Firmware up to 3.2 answers with 68 in place of E8.
replies:
  success:
    - A5
    - escape: *escapes
      parts:
        - name: packet
          parts: [{one_of: [E8, 68]}, 32, {number: address}, {echo: command}, 00, {any: {to: 64}}]
        - {checksum: sum16, of: packet, order: little}
    - AE
  refusals:
    error 01 is a bad checksum, and 02 a bad sequence:
      - A5
      - escape: *escapes
        parts:
          - name: packet
            parts: [{one_of: [E8, 68]}, 32, {number: address}, {echo: command}, {name: error, any: 1}, {any: {to: 64}}]
          - {checksum: sum16, of: packet, order: little}
      - AE

operations:
  # Saving to flash is a command of its own, which is never sent, so text is taken not to wear.
  show:
    slots: {command: 7B}
    send:
      - {length: data, size: 2, order: little}
      - {name: packet_numbers, bytes: 00 00}
      - name: data
        parts:
          - 12
          - {number: window}
          - {style: effect}
          - {style: align}
          - {style: speed}
          - {number: stay, size: 2}
          - {number: font_size}
          - {style: color}
          - text
          - 00
  probe:
    slots: {command: 76}
    send: 01
  # One level of 0 to 31 for each hour of the day. The card presumably stores them.
  brightness:
    wears: true
    slots: {command: 46}
    send: [00, {number: brightness, scale: 31/100, round: up, repeat: 24}]
  clock:
    slots: {command: 47}
    send:
      - 00
      - {number: second}
      - {number: minute}
      - {number: hour}
      - {number: weekday, modulo: 7}
      - {number: day}
      - {number: month}
      - {number: year, modulo: 100}
      - 00

examples:
  - name: published, two lines
    address: 1
    text: "abc\ncba"
    bytes: A5 68 32 01 7B 01 13 00 00 00 12 00 00 01 00 00 03 02 FF 00 00 61 62 63 0D 63 62 61 00 9A 04 AE
  - name: published, the probe; its replies are built from the rules
    operation: probe
    address: 1
    bytes: A5 68 32 01 76 01 01 13 01 AE
    success: A5 E8 32 01 76 00 91 01 AE
    refusal: A5 E8 32 01 76 01 92 01 AE
    noise: A5 E8 32 02 76 00 92 01 AE
  - name: published, saving to flash
    address: 1
    slots: {command: 7B}
    send: [{length: data, size: 2, order: little}, 00 00, {name: data, bytes: 07 00 00 00}]
    bytes: A5 68 32 01 7B 01 04 00 00 00 07 00 00 00 22 01 AE
  - name: published, Chinese text with an escaped byte
    address: 255
    text: 前方积水
    slots: {command: 7B}
    send:
      - {length: data, size: 2, order: little}
      - 00 00
      - {name: data, parts: [12 00 00 F5 00 00 03 07 FF FF 00, text, 0D 0A BB BA C2 FD CD A8 D0 D0 00]}
    bytes: >-
      A5 68 32 FF 7B 01 1E 00 00 00 12 00 00 F5 00 00 03 07 FF FF 00
      C7 B0 B7 BD BB FD CB AA 0E 0D 0A BB BA C2 FD CD A8 D0 D0 00 BE 11 AE
  - name: built from the rules, the clock on a Sunday
    operation: clock
    address: 1
    time: 2027-01-03 12:30:05
    bytes: A5 68 32 01 47 01 00 05 1E 0C 00 03 01 1B 00 31 01 AE
