serial: {baud: 1200, framing: 7E2}
addresses: {from: 1, to: 999, broadcast: 0}
operations:
  show: [{number: address, as: decimal, size: 3}, text, CR]
