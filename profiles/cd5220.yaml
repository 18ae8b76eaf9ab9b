# Pole displays in their CD5220 emulation. The emulation is a setting of the display.
# Sources: the CD5220 manual, and lcdproc's serialPOS driver.
description: Customer (pole) displays of 2 x 20 that emulate the CD5220
evidence: A manual and a public driver. No published frame was found.

serial: {baud: 9600, framing: 8N1}

text:
  # The sources do not say which code page a display starts in. To use one, select it in `init`
  # with 1B 63 n, and name it here.
  charset: ascii
  rows: 2
  columns: 20
  pad: true

operations:
  init: [{name: reset, bytes: 1B 40}, {name: cursor_off, bytes: 1B 5F 00}]
  show:
    each_row: true
    send: [1B 51, {number: row, table: {1: 41, 2: 42}}, text, CR]
  clear: 0C
  brightness: [1B 2A, {number: brightness, scale: 4/100, round: up}]

examples:
  - name: built from the rules, HI on the top row
    text: HI
    bytes: >-
      1B 51 41 "HI                  " 0D
      1B 51 42 "                    " 0D
  - name: built from the rules, full brightness
    operation: brightness
    brightness: 100
    bytes: 1B 2A 04
