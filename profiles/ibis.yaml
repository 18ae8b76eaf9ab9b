# Destination signs on the IBIS bus of German buses and trams (VDV 300).
# Sources: pyIBIS and pyFIS, which have one author, and tapirbug/ibisibi.
description: IBIS (VDV 300) destination signs
evidence: Published frames for the wrapper and the status request. The text and clock telegrams rest on one source.

serial: {baud: 1200, framing: 7E2}
# A sign that gives no address is sent the telegram for all signs, which has none. 255 only stands for that here.
addresses: {from: 0, to: 15, broadcast: 255, default: 255}

text:
  characters: {Ä: 5B, Ö: 5C, Ü: 5D, ä: 7B, ö: 7C, ü: 7D, ß: 7E}
  max_length: 240   # Fifteen blocks.

frame: [body, CR, {checksum: xor, seed: 7F}]

# Sign 0 with the status 0 answers with the very bytes that it was asked with.
replies: {may_equal_request: true}

operations:
  # `aA` and the address, or `zA` for all signs. No answer to either is known.
  show:
    - {name: telegram, number: address, table: {15: {ascii: aA}, 255: {ascii: zA}}}
    - {number: address, as: nibbles, broadcast: ""}
    - {length: blocks, unit: 16, as: nibbles}
    - {name: blocks, parts: text, pad: {at_least: 16, multiple: 16}}
  # The sources disagree on what the status digit means, so any status counts as alive.
  probe:
    send: [{ascii: a}, {number: address, as: nibbles, broadcast: ""}]
    replies:
      success: [{ascii: a}, {name: status, bits: 0011xxxx}, CR, {checksum: xor, seed: 7F}]
  clock:
    frames:
      - send: [{ascii: u}, {number: hour, as: decimal, size: 2}, {number: minute, as: decimal, size: 2}]
      - send:
          - {ascii: d}
          - {number: day, as: decimal, size: 2}
          - {number: month, as: decimal, size: 2}
          - {number: year, modulo: 10, as: decimal, size: 1}

examples:
  - name: published, line 26
    send: {ascii: l026}
    bytes: 6C 30 32 36 0D 2A
  - name: published, destination 523
    send: {ascii: z523}
    bytes: 7A 35 32 33 0D 3C
  - name: published, the status of sign 0; its reply is built from the rules
    operation: probe
    address: 0
    bytes: 61 30 0D 23
    success: 61 33 0D 20
    noise: 61 33 0D 21
  - name: built from the rules, HELLO to all signs
    text: HELLO
    bytes: 7A 41 31 "HELLO           " 0D 1A
  - name: built from the rules, HELLO to sign 10
    address: 10
    text: HELLO
    bytes: 61 41 3A 31 "HELLO           " 0D 3B
