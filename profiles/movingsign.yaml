# Signs that speak the Moving Sign protocol 2.1. No reply is known.
# Source: webmonarch/movingsign_api, with the manual's frames as its tests give them.
description: LED signs with the Moving Sign protocol 2.1
evidence: One source, with published frames.

serial: {baud: 9600, framing: 8N1}
addresses: {from: 1, to: 255, broadcast: 0}

settings:
  hold: {to: 9, default: 2, help: How long the sign pauses on each screen}

text:
  line_break: 7F
  max_length: 500   # The source gives no limit.

# The first name of each kind is the default.
styles:
  effect: {auto: {ascii: A}, blink: {ascii: B}, static: {ascii: C}, scroll: {ascii: K}}
  speed: {fast: {ascii: "2"}, fastest: {ascii: "1"}, normal: {ascii: "3"}, slow: {ascii: "4"}, slowest: {ascii: "5"}}
  align: {left: {ascii: "1"}, center: {ascii: "2"}, right: {ascii: "3"}}

frame:
  - 00 00 00 00 00 SOH
  - {name: sender, ascii: FF}
  - {number: address, as: hex, size: 2}
  - {name: packet, parts: [STX, body, ETX]}
  - {checksum: sum16, of: packet, as: hex}
  - EOT

operations:
  # The source does not say where files are kept, so they are taken to wear.
  show:
    wears: true
    send:
      - {name: command, ascii: A}
      - {name: file, ascii: A}
      - {style: effect}
      - {style: speed}
      - {number: hold, as: decimal, size: 1}
      - {name: days, ascii: 7F}
      - {name: hours, ascii: "00002359"}
      - {ascii: "000"}
      - {style: align}
      - text
  clock:
    - {ascii: WA}
    - {number: year, as: decimal, size: 4}
    - {number: month, as: decimal, size: 2}
    - {number: day, as: decimal, size: 2}
    - {number: hour, as: decimal, size: 2}
    - {number: minute, as: decimal, size: 2}
    - {number: second, as: decimal, size: 2}
    - {number: weekday, modulo: 7, as: decimal, size: 1}

examples:
  - name: published, a text that shows from 01:00 to 12:00
    address: 3
    text: HELLO
    send:
      - {ascii: AA}
      - {style: effect}
      - {style: speed}
      - {number: hold, as: decimal, size: 1}
      - {ascii: 7F01001200000}
      - {style: align}
      - text
    bytes: >-
      00 00 00 00 00 01 46 46 30 33 02 41 41 41 32 32 37 46 30 31 30 30 31 32 30 30 30 30 30 31
      48 45 4C 4C 4F 03 30 35 36 32 04
  - name: built from the rules, the same text all day
    address: 3
    text: HELLO
    bytes: 00 00 00 00 00 01 "FF03" 02 "AAA227F000023590001HELLO" 03 "0571" 04
  - name: published, the clock
    operation: clock
    address: 0x22
    time: 2004-04-02 12:36:23
    bytes: 00 00 00 00 00 01 46 46 32 32 02 57 41 32 30 30 34 30 34 30 32 31 32 33 36 32 33 35 03 30 33 38 46 04
  - name: published, a restart
    address: 0x22
    send: {ascii: WB}
    bytes: 00 00 00 00 00 01 46 46 32 32 02 57 42 03 30 30 39 45 04
