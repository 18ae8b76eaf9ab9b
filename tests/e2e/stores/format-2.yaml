signs:
  lobby: {protocol: medialed, port: 'virtual://lobby', address: 1}
  till: {protocol: ncomm, port: 'virtual://till'}
  entrance: {protocol: am03127, port: 'virtual://entrance', address: 1, playlist: [One, Two]}
