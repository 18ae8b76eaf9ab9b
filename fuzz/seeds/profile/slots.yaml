frame: [STX, {slot: command}, {length: body}, body, {checksum: xor}, ETX]
operations:
  show: {slots: {command: 54}, send: text}
  clear: {slots: {command: 43}, send: []}
