// Node-RED for the example flow: on loopback, and calling no service outside.
module.exports = {
  uiHost: process.env.NODE_RED_HOST ?? "127.0.0.1",
  uiPort: process.env.PORT ?? 1880,
  flowFilePretty: true,
  // flows_cred.json holds only the names of environment variables. Set a key before storing a secret.
  credentialSecret: process.env.NODE_RED_CREDENTIAL_SECRET ?? false,
  mqttReconnectTime: 2000,
  telemetry: { enabled: false, updateNotification: false },
  externalModules: { autoInstall: false, palette: { allowInstall: false }, modules: { allowInstall: false } },
  editorTheme: { tours: false, palette: { catalogues: [] } },
};
