styles:
  effect: {static: 00, scroll: 01}
  align: {left: {ascii: L}, center: {ascii: C}, right: {ascii: R}}
inline:
  color: {red: 1C 31, green: 1C 32}
  blink: {on: 07 31, off: 07 30}
operations:
  show: [STX, {style: effect}, {style: align}, text, ETX]
examples:
  - {markup: "a[green]b[/green]c", effect: scroll, bytes: 02 01 4C 61 1C 32 62 1C 31 63 03}
