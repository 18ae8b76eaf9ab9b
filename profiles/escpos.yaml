# Pole displays in their Epson ESC/POS emulation. The emulation is a setting of the display.
# Sources: the Epson DM-D110 specification, the POS-X XP8200 manual, and lcdproc's serialPOS driver.
description: Customer (pole) displays that emulate Epson ESC/POS
evidence: Manuals and a public driver. No published frame was found.

serial: {baud: 9600, framing: 8N1}

settings:
  rows: {from: 1, to: 4, default: 2, help: The display's rows}
  columns: {from: 1, to: 80, default: 20, help: The characters in a row}

text:
  # The sources do not say which code page a display starts in. To use one, select it in `init`
  # with 1B 74 n, and name it here.
  charset: ascii
  rows: rows
  columns: columns
  pad: true

# There is no `clock`, since the command that sets the time also clears the display and shows the time.
operations:
  init: [{name: reset, bytes: 1B 40}, {name: cursor_off, bytes: 1F 43 00}]
  show:
    each_row: true
    send: [{name: move_cursor, bytes: 1F 24 01}, {number: row}, text]
  clear: 0C
  brightness: [1F 58, {number: brightness, scale: 4/100, round: up}]

examples:
  - name: built from the rules, HI on the second row
    text: "\nHI"
    settings: {columns: 2}
    bytes: 1F 24 01 01 20 20 1F 24 01 02 48 49
  - name: built from the rules, half brightness
    operation: brightness
    brightness: 50
    bytes: 1F 58 02
