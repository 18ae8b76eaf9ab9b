# Mobitec destination signs, on RS-485. No reply to text is known.
# Sources: Nosen92/maskin-flipdot, datagutten/mobitec-php, CatoLynx/pyFIS and girouettes.
description: Mobitec flip-dot and LED destination signs
evidence: Published frames, from several sources.

serial: {baud: 4800, framing: 8N1}
# Usually 6 is the front sign, 7 the side, and 10 or 11 the rear.
addresses: {from: 0, to: 254}

settings:
  width: {from: 1, to: 254, default: 112, help: The sign's width in dots}
  height: {from: 1, to: 254, default: 16, help: The sign's height in dots}
  x: {to: 254, default: 0, help: "Where the text starts, in dots from the left"}
  y: {to: 254, default: 13, help: "The text's baseline, in dots from the top"}
  font: {to: 254, default: 0x73, help: "The font's code, which differs from sign to sign"}

text:
  characters: {Ä: 5B, Ö: 5C, Å: 5D, ä: 7B, ö: 7C, å: 7D}
  max_length: 200   # The sources give no limit.

frame:
  - FF
  - {name: packet, parts: [{number: address}, A2, body]}
  - {checksum: sum8, of: packet, escape: {FE: FE 00, FF: FE 01}}
  - FF

operations:
  show:
    busy: 500ms   # It takes one or two updates a second.
    send: [D0, {number: width}, D1, {number: height}, D2, {number: x}, D3, {number: y}, D4, {number: font}, text]

examples:
  - name: published
    address: 6
    text: EXAMPLE
    bytes: FF 06 A2 D0 70 D1 10 D2 00 D3 0D D4 73 45 58 41 4D 50 4C 45 CE FF
  - name: published, with an escaped sum
    address: 6
    settings: {height: 20, x: 14, y: 17, font: 0x62}
    text: Std b 9x10 9
    bytes: FF 06 A2 D0 70 D1 14 D2 0E D3 11 D4 62 53 74 64 20 62 20 39 78 31 30 20 39 FE 01 FF
  - name: published, with two texts
    address: 6
    text: Oslo Akershus
    send: [D0 70 D1 14 D2 03 D3 15 D4 62, text, D2 1B D3 0B D4 62, {ascii: RHF avd.}]
    bytes: >-
      FF 06 A2 D0 70 D1 14 D2 03 D3 15 D4 62 4F 73 6C 6F 20 41 6B 65 72 73 68 75 73
      D2 1B D3 0B D4 62 52 48 46 20 61 76 64 2E 2D FF
