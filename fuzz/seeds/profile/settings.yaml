settings:
  line: {from: 1, to: 4, default: 1, help: The line of the display}
  bank: {choices: {ram: 52, flash: 46}, default: ram}
  label: {max_length: 8, default: MAIN}
operations:
  show: [STX, {number: line}, {setting: bank}, {setting: label}, 1F, text, ETX]
