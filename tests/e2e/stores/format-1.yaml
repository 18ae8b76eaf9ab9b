signs:
  lobby: {protocol: medialed, port: 'virtual://lobby', address: 1}
  window: {protocol: pe9441, port: 'virtual://window', address: 1}
  entrance: {protocol: am03127, port: 'virtual://entrance', address: 1}
  hall: {protocol: alpha, port: 'virtual://hall', address: 1}
  till: {protocol: gptronics, model: m3, port: 'virtual://till', address: 1}
