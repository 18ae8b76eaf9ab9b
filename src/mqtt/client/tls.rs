//! The TLS settings for a connection. The files are read each time, so renewed ones need no restart.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::inventory::Tls;

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if certificates.is_empty() => {
            Err(format!("{key}: {} holds no PEM certificate", path.display()))
        }
        read => read.map_err(|error| format!("{key}: cannot read {}: {error}", path.display())),
    }
}

pub fn client_config(tls: &Tls) -> Result<Arc<ClientConfig>, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &tls.ca_file {
        Some(path) => certificates("ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err(
            "there is no certificate authority to trust; set `mqtt.tls.ca_file`, or install the system's".to_owned()
        );
    }
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?.with_root_certificates(roots);
    let mut config = match tls.cert_file.as_ref().zip(tls.key_file.as_ref()) {
        None => builder.with_no_client_auth(),
        Some((cert_file, key_file)) => builder
            .with_client_auth_cert(certificates("cert_file", cert_file)?, private_key(key_file)?)
            .map_err(|error| format!("cert_file and key_file cannot be used together: {error}"))?,
    };
    config.alpn_protocols = tls.alpn.iter().map(|name| name.as_bytes().to_vec()).collect();
    Ok(Arc::new(config))
}

/// The parser's own error is not passed on, since it could quote the key.
fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_file(path).map_err(|error| match error {
        rustls::pki_types::pem::Error::Io(error) => format!("key_file: cannot read {}: {error}", path.display()),
        _ => format!("key_file: {} holds no unencrypted PEM private key", path.display()),
    })
}
