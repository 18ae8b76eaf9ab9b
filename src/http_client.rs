//! The one client for the web, which notifications and feeds share. A URL may be a secret, so no error here holds one.

use std::error::Error;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, NoProxy, Response};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::inventory::{Proxy, ProxyChoice, WebAccess};

const USER_AGENT: &str = concat!("signfleet/", env!("CARGO_PKG_VERSION"));
const LOOPBACK: &str = "localhost,127.0.0.0/8,::1";

/// `time_limit` is for the whole of a request, with its redirects and the body of its answer.
///
/// This reads the system's certificates, which takes milliseconds: keep the client, and do not build it on the lines'
/// thread. Pass each of its errors through [`describe`], since reqwest's own wording has the URL.
pub fn client(access: &WebAccess, redirects: Policy, time_limit: Duration) -> Result<Client, String> {
    let builder = Client::builder()
        .tls_backend_preconfigured(tls_config(&access.ca_files)?)
        .user_agent(USER_AGENT)
        .redirect(redirects)
        // A redirect would otherwise tell the next server the URL that led there.
        .referer(false)
        .timeout(time_limit);
    let builder = match &access.proxy {
        ProxyChoice::FromEnvironment => builder,
        ProxyChoice::OfBroker(proxy) => builder.proxy(through(proxy)?.no_proxy(exceptions_to(proxy))),
        ProxyChoice::Own(proxy) => builder.proxy(through(proxy)?),
        ProxyChoice::Direct => builder.no_proxy(),
    };
    builder.build().map_err(describe)
}

fn through(proxy: &Proxy) -> Result<reqwest::Proxy, String> {
    let through = reqwest::Proxy::all(format!("http://{}", proxy.endpoint)).map_err(describe)?;
    Ok(match proxy.credentials.as_ref().and_then(|credentials| credentials.expose().split_once(':')) {
        Some((user, password)) => through.basic_auth(user, password),
        None => through,
    })
}

/// The hosts in `NO_PROXY`. A proxy on another host cannot reach this host's loopback either.
fn exceptions_to(proxy: &Proxy) -> Option<NoProxy> {
    let listed = std::env::var("NO_PROXY").or_else(|_| std::env::var("no_proxy")).unwrap_or_default();
    let host = &proxy.endpoint.host;
    let is_on_this_host = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
    NoProxy::from_string(&if is_on_this_host { listed } else { format!("{LOOPBACK},{listed}") })
}

/// The certificates in the files, each of which must hold at least one.
pub fn authorities(ca_files: &[PathBuf]) -> Result<Vec<CertificateDer<'static>>, String> {
    let mut all = Vec::new();
    for path in ca_files {
        let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let certificates = read.map_err(|error| format!("ca_file: cannot read {}: {error}", path.display()))?;
        if certificates.is_empty() {
            return Err(format!("ca_file: {} holds no PEM certificate", path.display()));
        }
        all.extend(certificates);
    }
    Ok(all)
}

/// A host without any authority can still use plain HTTP, so that is no error here.
fn tls_config(ca_files: &[PathBuf]) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.add_parsable_certificates(authorities(ca_files)?);
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

/// The cause of a failure, without the URL or the host's name. An error of a redirect policy comes out as it was given.
pub fn describe(error: reqwest::Error) -> String {
    let error = error.without_url();
    let cause = root_cause(&error);
    if error.is_timeout() {
        "it did not answer in time".to_owned()
    } else if error.is_dns() {
        format!("cannot look up the host: {cause}")
    } else if error.is_connect() {
        format!("cannot connect: {cause}")
    } else {
        cause
    }
}

/// The innermost error, which is the one that names the cause.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string();
    if cause.contains("not valid for name") {
        // rustls goes on to name the host.
        "the server's certificate is for another name".to_owned()
    } else if cause.contains("UnknownIssuer") {
        "the server's certificate is from an unknown authority (UnknownIssuer); set `ca_file`".to_owned()
    } else {
        cause
    }
}

/// The start of a body, and whether that is all of it.
pub struct Body {
    pub bytes: Vec<u8>,
    pub is_whole: bool,
}

/// Reads no more than `most` bytes, counted after any decompression.
pub async fn read_body(mut response: Response, most: usize) -> Result<Body, String> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        let room = most - bytes.len();
        bytes.extend_from_slice(&chunk[..chunk.len().min(room)]);
        if chunk.len() > room {
            return Ok(Body { bytes, is_whole: false });
        }
    }
    Ok(Body { bytes, is_whole: true })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::TcpListener;
    use tokio::task::JoinHandle;

    use super::*;
    use crate::inventory::Fleet;

    const PATIENT: Duration = Duration::from_secs(30);

    /// The address of a server that answers one request, and the head of that request.
    async fn serve(answer: &'static str) -> (String, JoinHandle<String>) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let serving = tokio::spawn(async move {
            let (mut stream, mut head) = (BufReader::new(listener.accept().await.unwrap().0), String::new());
            while stream.read_line(&mut head).await.unwrap() > 2 {}
            stream.write_all(answer.as_bytes()).await.unwrap();
            head
        });
        (address, serving)
    }

    fn direct(time_limit: Duration) -> Client {
        client(&WebAccess { proxy: ProxyChoice::Direct, ca_files: Vec::new() }, Policy::none(), time_limit).unwrap()
    }

    #[tokio::test]
    async fn a_body_is_read_up_to_the_limit() {
        for (most, bytes, is_whole) in [(5, "hello", true), (4, "hell", false)] {
            let (address, _) = serve("HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello").await;
            let response = direct(PATIENT).get(format!("http://{address}/")).send().await.unwrap();
            let body = read_body(response, most).await.unwrap();
            assert_eq!((&body.bytes[..], body.is_whole), (bytes.as_bytes(), is_whole));
        }
    }

    #[tokio::test]
    async fn an_error_names_the_cause_and_not_the_url() {
        let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (garbled, _) = serve("SSH-2.0\r\n\r\n").await;
        for (address, time_limit, words) in [
            (silent.local_addr().unwrap().to_string(), Duration::from_millis(50), "did not answer in time"),
            (garbled, PATIENT, "invalid HTTP"),
        ] {
            let error = describe(direct(time_limit).get(format!("http://{address}/hush")).send().await.unwrap_err());
            assert!(error.contains(words) && !error.contains("hush") && !error.contains(&address), "{error}");
        }
    }

    #[tokio::test]
    async fn a_request_goes_through_the_proxy_with_its_credentials() {
        let (proxy, head) = serve("HTTP/1.1 204 No Content\r\n\r\n").await;
        let (target, _) = serve("HTTP/1.1 500 Not Through The Proxy\r\n\r\n").await;
        let mqtt = Fleet::from_yaml("signs: {}").unwrap().mqtt;
        let access = WebAccess::of(&mqtt).with(Some(&format!("http://shop:a%2Fb@{proxy}")), None, Path::new(""));
        let request = client(&access.unwrap(), Policy::none(), PATIENT).unwrap().get(format!("http://{target}/x"));
        assert_eq!(request.send().await.unwrap().status(), 204);
        let head = head.await.unwrap();
        assert!(head.starts_with(&format!("GET http://{target}/x ")) && head.contains("Basic c2hvcDphL2I="), "{head}");
    }

    #[test]
    fn a_ca_file_without_a_certificate_is_an_error() {
        let file = tempfile::NamedTempFile::new().unwrap();
        assert!(authorities(&[file.path().to_owned()]).unwrap_err().contains("holds no PEM certificate"));
    }
}
