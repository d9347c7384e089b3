//! quinn, set up to do its best. `channels` uses it too.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use quinn::congestion::BbrConfig;
use quinn::rustls::RootCertStore;
use quinn::rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use quinn::{
    ClientConfig, Connection, Endpoint, EndpointConfig, MtuDiscoveryConfig, ServerConfig,
    TokioRuntime, TransportConfig,
};
use udx_benches::{MAX_DATAGRAM, roomy_socket};

const SERVER_NAME: &str = "localhost";

/// Over the largest bandwidth-delay product among the scenarios; quinn's default is 1.25 MB. With
/// 32 MiB its BBR overflows the long fat link, and the receiver gives up with "too many gaps".
const WINDOW: u32 = 12 << 20;

pub fn bind(address: SocketAddr) -> Result<Endpoint> {
    let socket = roomy_socket(address)?;
    Ok(Endpoint::new(EndpointConfig::default(), None, socket, Arc::new(TokioRuntime))?)
}

pub fn listen(endpoint: &Endpoint, transport: TransportConfig) -> Result<()> {
    let (certificate, key) = identity()?;
    let mut config = ServerConfig::with_single_cert(vec![certificate], key.into())?;
    config.transport_config(Arc::new(transport));
    endpoint.set_server_config(Some(config));
    Ok(())
}

pub async fn accept(endpoint: &Endpoint) -> Result<Connection> {
    Ok(endpoint.accept().await.context("the endpoint closed")?.await?)
}

pub async fn dial(
    endpoint: &Endpoint,
    remote: SocketAddr,
    transport: TransportConfig,
) -> Result<Connection> {
    let mut roots = RootCertStore::empty();
    roots.add(identity()?.0)?;
    let mut config = ClientConfig::with_root_certificates(Arc::new(roots))?;
    config.transport_config(Arc::new(transport));
    let connection = endpoint.connect_with(config, remote, SERVER_NAME)?.await;
    connection.with_context(|| format!("cannot connect to {remote}"))
}

/// Lets the peer open this many streams at once. The congestion control is BBR or CUBIC.
pub fn transport(streams: u32, is_bbr: bool) -> TransportConfig {
    let mut discovery = MtuDiscoveryConfig::default();
    discovery.upper_bound(MAX_DATAGRAM);
    let mut config = TransportConfig::default();
    config
        .mtu_discovery_config(Some(discovery))
        .max_concurrent_bidi_streams(streams.into())
        .stream_receive_window(WINDOW.into())
        .send_window(WINDOW.into());
    if is_bbr {
        config.congestion_controller_factory(Arc::new(BbrConfig::default()));
    }
    config
}

/// A self-signed certificate. Both processes make it from the same public seed, so the client can
/// verify it without their sharing a file. It costs what real encryption does and protects nothing.
fn identity() -> Result<(CertificateDer<'static>, PrivatePkcs8KeyDer<'static>)> {
    /// What precedes an Ed25519 seed in PKCS #8 (RFC 8410).
    const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
    let key = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, &[1; 32]].concat());
    let params = rcgen::CertificateParams::new([SERVER_NAME.to_owned()])?;
    let certificate = params.self_signed(&rcgen::KeyPair::try_from(&key)?)?;
    Ok((certificate.into(), key))
}
