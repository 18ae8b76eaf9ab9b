description: Depot board
evidence: The manual, with one published frame.

serial: {baud: 19200, framing: 8N1}
addresses: {from: 1, to: 99, broadcast: 0}

text:
  charset: cp850
  columns: 24

styles:
  color: {red: {ascii: R}, green: {ascii: G}, yellow: {ascii: Y}}

frame:
  - STX
  - name: summed
    parts:
      - {number: address, as: decimal, size: 2}
      - {slot: command}
      - {length: body}
      - body
  - {checksum: sum8, of: summed, as: hex}
  - ETX

replies:
  timeout: 200ms
  success: [ACK, {echo: address}]
  refusal: [NAK, {echo: address}, {name: error, any: 1}]

operations:
  show:
    slots: {command: {ascii: T}}
    send: [{style: color}, text]
  brightness:
    slots: {command: {ascii: B}}
    send: {number: brightness, scale: 8/100, round: up, as: decimal}
  clock:
    slots: {command: {ascii: C}}
    send: [{number: hour, as: bcd}, {number: minute, as: bcd}, {number: second, as: bcd}]
  probe:
    slots: {command: {ascii: "?"}}
    send: []

examples:
  - name: the manual's example
    address: 5
    text: HI
    bytes: 02 30 35 54 03 52 48 49 39 46 03
    success: 06 30 35
    refusal: 15 30 35 31
