addresses: {from: 1, to: 255}
replies: {success: ACK, refusal: NAK}
operations:
  show:
    - STX
    - {name: packet, parts: [{number: address}, {length: text}, text]}
    - {checksum: xor, of: packet}
    - ETX
examples:
  - {address: 1, text: Hi, bytes: 02 01 02 48 69 22 03, success: 06}
