text: {charset: cp437, characters: {§: 5C 27}, forbidden: 5C, line_break: LF}
replies:
  successes: [[7E, {one_of: [01, 02]}, {any: {to: 8}}, 7E], [{echo: data}, {bits: 0xxxxxx1}]]
  refusals: {busy: [NAK, {name: code, any: 1}]}
operations:
  show:
    - 7E
    - escape: {7E: 7D 5E, 7D: 7D 5D}
      parts:
        - {length: data, unit: 2, as: bcd, size: 2, on_wire: true}
        - {name: data, encode: hex, parts: text, pad: {with: 00, multiple: 2}}
        - {checksum: {width: 16, poly: 1021, init: FFFF}, of: [length, data], as: nibbles}
    - 7E
