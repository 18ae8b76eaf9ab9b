text: {rows: 2, columns: 16, pad: true}
replies: {success: ACK}
operations:
  init: ESC 40
  show:
    wears: true
    frames:
      - {send: 00 00, replies: none, pause: 50ms}
      - {send: [STX, {number: row, as: decimal}, text, ETX], each_row: true}
      - {send: [STX, {ascii: SHOW}, ETX]}
