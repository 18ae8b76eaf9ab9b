# Hanover LED destination signs, on RS-485. Flip-dot signs that take only bitmaps cannot be driven by a profile.
# Sources: briggySmalls/pyflipdot for the frame; girouettes, which cites Hanover's document, for the rest.
description: Hanover LED destination signs that take text
evidence: Published frames for the wrapper and for clearing. Text, brightness and status rest on one source.

serial: {baud: 4800, framing: 8N1}
# The address on the wire is one more than the number on the sign's own switch.
addresses: {from: 1, to: 15, broadcast: 0}

text:
  forbidden: {ascii: '{}\'}   # The sign's own markup.
  max_length: 200              # The sources give no limit.
  # A backslash, an apostrophe, and the Latin-1 code in two hexadecimal digits.
  characters: {
    À: 5C "'C0", Á: 5C "'C1", Â: 5C "'C2", Ä: 5C "'C4", Å: 5C "'C5", Æ: 5C "'C6", Ç: 5C "'C7",
    È: 5C "'C8", É: 5C "'C9", Ê: 5C "'CA", Ë: 5C "'CB", Í: 5C "'CD", Î: 5C "'CE", Ï: 5C "'CF",
    Ñ: 5C "'D1", Ó: 5C "'D3", Ô: 5C "'D4", Ö: 5C "'D6", Ø: 5C "'D8", Ù: 5C "'D9", Ú: 5C "'DA",
    Û: 5C "'DB", Ü: 5C "'DC", ß: 5C "'DF", à: 5C "'E0", á: 5C "'E1", â: 5C "'E2", ã: 5C "'E3",
    ä: 5C "'E4", å: 5C "'E5", æ: 5C "'E6", ç: 5C "'E7", è: 5C "'E8", é: 5C "'E9", ê: 5C "'EA",
    ë: 5C "'EB", ì: 5C "'EC", í: 5C "'ED", î: 5C "'EE", ï: 5C "'EF", ñ: 5C "'F1", ò: 5C "'F2",
    ó: 5C "'F3", ô: 5C "'F4", õ: 5C "'F5", ö: 5C "'F6", ø: 5C "'F8", ù: 5C "'F9", ú: 5C "'FA",
    û: 5C "'FB", ü: 5C "'FC", £: 5C "'A3", °: 5C "'B0",
    }

frame:
  - STX
  - name: packet
    parts: [{slot: command}, {number: address, as: hex, size: 1}, body, ETX]
  - {checksum: sum8, of: packet, on_wire: true, negate: true, as: hex}

# Only the request for status is answered, and only one source describes that.
replies:
  optional: true

operations:
  show:
    slots: {command: {ascii: "0"}}
    send: text
    pause: 40ms
  clear:
    slots: {command: {ascii: C}}
    send: []
    pause: 40ms
  brightness:
    slots: {command: {ascii: "9"}}
    send: [{ascii: SC=BG}, {number: brightness, as: decimal}]
    pause: 40ms
  probe:
    slots: {command: {ascii: "2"}}
    send: []
    pause: 40ms
    # The status is two hexadecimal digits, and its low three bits are the error. The source does not say what
    # the reply's sum covers, so it is not checked.
    replies:
      success: [SOH, {echo: command}, {echo: address}, {any: 1}, {one_of: [30, 38]}, EOT, {any: 2}]
      refusals:
        the text is too large: [SOH, {echo: command}, {echo: address}, {any: 1}, {one_of: [31, 39]}, EOT, {any: 2}]
        a checksum was bad: [SOH, {echo: command}, {echo: address}, {any: 1}, {one_of: [32, 41]}, EOT, {any: 2}]
        a lamp has failed: [SOH, {echo: command}, {echo: address}, {any: 1}, {one_of: [33, 42]}, EOT, {any: 2}]
      refusal: [SOH, {echo: command}, {echo: address}, {name: status, any: 2}, EOT, {any: 2}]

examples:
  - name: published, clearing
    operation: clear
    address: 0
    bytes: 02 43 30 03 38 41
  - name: published, the test pattern
    address: 0
    slots: {command: {ascii: "3"}}
    send: []
    bytes: 02 33 30 03 39 41
  - name: published, a bitmap of two columns
    address: 1
    slots: {command: {ascii: "1"}}
    send: {encode: hex, parts: [{length: columns}, {name: columns, bytes: 01 00}]}
    bytes: 02 31 31 30 32 30 31 30 30 03 37 38
  - name: built from the rules
    address: 1
    text: HELLO
    bytes: 02 30 31 48 45 4C 4C 4F 03 32 38
  - name: built from the rules, the status
    operation: probe
    address: 1
    bytes: 02 32 31 03 39 41
    success: SOH "2100" EOT "39"
    refusal: SOH "2103" EOT "36"
