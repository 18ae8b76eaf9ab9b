//! The console's certificate. Its files are read again now and then, so that a renewal needs no restart.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::ServerConfig;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::sync::Mutex;
use tokio_rustls::TlsAcceptor;

use crate::inventory::HttpTls;

const READ_AGAIN_AFTER: Duration = Duration::from_secs(5);

pub struct Certificate {
    files: HttpTls,
    latest: Mutex<(Instant, TlsAcceptor)>,
}

impl Certificate {
    pub fn load(files: &HttpTls) -> Result<Self, String> {
        Ok(Self { files: files.clone(), latest: Mutex::new((Instant::now(), read(files)?)) })
    }

    /// If the files cannot be used, as in the middle of a renewal, the previous certificate stays in use.
    pub async fn acceptor(&self) -> TlsAcceptor {
        let (read_at, acceptor) = &mut *self.latest.lock().await;
        if read_at.elapsed() > READ_AGAIN_AFTER {
            let files = self.files.clone();
            match tokio::task::spawn_blocking(move || read(&files)).await {
                Ok(Ok(renewed)) => *acceptor = renewed,
                Ok(Err(cause)) => tracing::warn!("{cause}; the previous certificate stays in use"),
                Err(error) => tracing::error!("cannot read the console's certificate: {error}"),
            }
            *read_at = Instant::now();
        }
        acceptor.clone()
    }
}

fn read(files: &HttpTls) -> Result<TlsAcceptor, String> {
    let (cert_file, key_file) = (files.cert_file.display(), files.key_file.display());
    let chain: Vec<CertificateDer> = CertificateDer::pem_file_iter(&files.cert_file)
        .and_then(Iterator::collect)
        .map_err(|error| format!("http.tls.cert_file: cannot read {cert_file}: {error}"))?;
    if chain.is_empty() {
        return Err(format!("http.tls.cert_file: {cert_file} holds no PEM certificate"));
    }
    // The parser's own error is not shown, because it could quote the key.
    let key = PrivateKeyDer::from_pem_file(&files.key_file).map_err(|error| match error {
        pem::Error::Io(error) => format!("http.tls.key_file: cannot read {key_file}: {error}"),
        _ => format!("http.tls.key_file: {key_file} holds no unencrypted PEM private key"),
    })?;
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
    let builder = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let config = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| format!("http.tls: cert_file and key_file cannot be used together: {error}"))?;
    Ok(Arc::new(config).into())
}
