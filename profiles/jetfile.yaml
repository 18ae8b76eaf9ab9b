# Signs that speak JetFile II, in its first format. It has no checksum.
# Sources: the JetFile II manual 2.5.4, and schinken/jetfile-signage, which says that it has never met a sign.
description: JetFile II signs, in the protocol's first format
evidence: A manual and published frames. That the RAM disk avoids wear rests on one source.

# The sources give no default speed. Over the network, use tcp://HOST:9520.
serial: {baud: 9600, framing: 8N1}
addresses: {from: 1, to: 99, broadcast: 0}

text:
  line_break: CR
  max_length: 1023   # The data field holds 1,024 bytes, and the first is the 06 before the text.

inline:
  color: {red: 1C "1", green: 1C "2", yellow: 1C "3"}

# A frame that ends with 04 asks for no reply, and one that ends with 03 asks for one.
frame:
  - SOH
  - {ascii: Z}
  - {number: address, as: decimal, size: 2}
  - STX
  - body
  - {name: end, number: replies, table: {0: EOT, 1: ETX}}

# The sources do not give the form of a status code, so an error counts as no reply.
replies:
  optional: true
  success: {ascii: OK}

# There is no `clock`, since the sources do not give the order of the year's bytes.
operations:
  show:
    - {name: command, ascii: A}
    - {name: file_on_ram_disk, bytes: 0F "ETAA"}
    - 06
    - text

examples:
  - name: published, by the library
    address: 0
    text: Hi
    bytes: 01 5A 30 30 02 41 0F 45 54 41 41 06 48 69 04
  - name: published, in the manual, to the file 0
    address: 0
    text: This is a sample
    send: [{ascii: A0}, 06, text]
    bytes: 01 5A 30 30 02 41 30 06 "This is a sample" 04
  - name: built from the rules, a colour and a reply
    address: 12
    replies: true
    markup: "a[green]b[/green]c"
    bytes: 01 "Z12" 02 "A" 0F "ETAA" 06 "a" 1C "2b" 1C "1c" 03
    success: {ascii: OK}
